// The whole firewall as text. Every packet is judged by the connection that it belongs to, in both directions,
// and nothing is accepted for being "established": when a rule or a session goes, so do its connections.
import { addTo } from '../values/batches.ts';
import { currentTime } from '../values/clock.ts';
import { renderCounters } from './counters.ts';
import { renderHooks } from './hooks.ts';
import type { Entry, FirewallPlan, Permit } from './plan.ts';
import { renderRedirects } from './redirects.ts';
import {
  block,
  both,
  CLAMP_MSS,
  elements,
  FAMILIES,
  lacksSession,
  ofFamily,
  suffixOf,
  when,
} from './syntax.ts';

export const DEVICE_SETS = ['owner', 'owned', 'source', 'session'].flatMap((name) => [
  `${name}4`,
  `${name}6`,
]);

export const tableName = (interfaceName: string): string => `wiretown_${interfaceName.replace(/\W/g, '_')}`;

/**
 * While a packet is judged, its priority field holds the number of the user who owns the destination. nftables has no
 * variables, and the marks are not ours to use: hosts route by them. A priority is written as two numbers of 16 bits.
 */
const ownerTag = (number: number): string =>
  `${(1 + (number >> 16)).toString(16)}:${(number & 0xffff).toString(16)}`;

function renderPermit(
  { from: sources, to: destination, protocol, ports }: Permit,
  afterNat = false,
): string[] {
  return both(
    (family) => {
      const { from, to, port, suffix, icmp } = family;
      const starts = sources ? ofFamily(sources, family).map((range) => `${from} ${range} `) : [''];
      const ends =
        'ranges' in destination
          ? ofFamily(destination.ranges, family).map((range) => `${to} ${range}`)
          : [
              'owner' in destination
                ? `meta priority ${ownerTag(destination.owner)}`
                : 'group' in destination
                  ? `meta priority @group${destination.group}`
                  : `${to} @inside${suffix} ${to} != @sites${suffix} ${to} != @servers${suffix}`,
            ];
      const service = protocol === 'any' ? '' : ` ct protocol ${protocol === 'icmp' ? icmp : protocol}`;
      const range = ports ? ` ${port} ${ports[0] === ports[1] ? ports[0] : ports.join('-')}` : '';
      return starts.flatMap((start) => ends.map((end) => `${start}${end}${service}${range} accept`));
    },
    { afterNat },
  );
}

function renderSets(plan: FirewallPlan): string[] {
  const fixed = {
    inside: [...plan.network, ...plan.routed],
    sites: plan.sites,
    lan: plan.lan,
    servers: plan.servers,
    callers: plan.fromLan.flatMap(({ from = [] }) => from),
    free: plan.sessionFree ?? [],
  };
  return [
    ...FAMILIES.flatMap((family) => [
      ...Object.entries(fixed).map(([name, ranges]) =>
        block(`set ${name}${family.suffix}`, [
          `type ${family.type}`,
          'flags interval',
          'auto-merge',
          ...elements(ofFamily(ranges, family)),
        ]),
      ),
      block(`map owner${family.suffix}`, [`type ${family.type} : classid`]),
      block(`set owned${family.suffix}`, [`type ${family.type} . classid`]),
      block(`map source${family.suffix}`, [`type ${family.type} : verdict`]),
      block(`set session${family.suffix}`, [`type ${family.type}`, 'flags timeout']),
    ]),
    ...plan.groups.map((owners, index) =>
      block(`set group${index}`, ['type classid', ...elements(owners.map(ownerTag))]),
    ),
  ];
}

const renderPermits = (permits: Permit[]): string[] => permits.flatMap((permit) => renderPermit(permit));

const lookUpOwner = (afterNat = false): string[] => [
  'meta priority set none',
  ...both(({ to, suffix }) => `meta priority set ${to} map @owner${suffix}`, { afterNat }),
];

/** No policy applies here: a connection from outside the tunnel needs a rule that names its source. */
function renderFromLan({ fromLan, sessionFree }: FirewallPlan): string {
  return block('chain from_lan', [
    ...when(fromLan.length, [
      ...both(
        ({ from, to, suffix }) => [
          `${from} @inside${suffix} drop`,
          `${to} @servers${suffix} drop`,
          ...when(sessionFree, [`${lacksSession(to, suffix)} drop`]),
        ],
        { afterNat: true },
      ),
      CLAMP_MSS,
      ...lookUpOwner(true),
      ...fromLan.flatMap((permit) => renderPermit(permit, true)),
    ]),
    'drop',
  ]);
}

function renderDecision(plan: FirewallPlan): string[] {
  return [
    ...plan.chains.map(({ permits, includes }, index) =>
      block(`chain from${index}`, [
        ...renderPermits(permits),
        ...includes.map((other) => `jump from${other}`),
      ]),
    ),
    block('chain everyone', renderPermits(plan.everyone)),
    renderFromLan(plan),
    block('chain decide', [
      ...when(
        !plan.isolated,
        both(
          ({ from, to, suffix }) =>
            `${from} != @sites${suffix} ${to} @inside${suffix} ${to} != @sites${suffix} accept`,
        ),
      ),
      ...when(
        plan.egress,
        both(
          ({ from, to, suffix }) =>
            `${from} != @sites${suffix} ${to} != @inside${suffix} ${to} != @lan${suffix} accept`,
        ),
      ),
      ...lookUpOwner(),
      ...both(({ from, suffix }) => `${from} . meta priority @owned${suffix} accept`),
      ...both(({ from, suffix }) => `${from} vmap @source${suffix}`),
      ...both(({ from, suffix }) => `${from} != @sites${suffix} jump everyone`),
      ...renderPermits(plan.ranged),
      'drop',
    ]),
  ];
}

/** The table without its devices, as one nft transaction that replaces any earlier version. */
export function renderRuleset(plan: FirewallPlan): string {
  const table = `table inet ${tableName(plan.interfaceName)}`;
  return `${table}\ndelete ${table}\n${table} {\n${[...renderSets(plan), ...renderDecision(plan), ...renderHooks(plan), ...renderRedirects(plan), ...renderCounters(plan)].join('')}}\n`;
}

/** An entry's elements, each as nft lists it, by set. */
export function elementsOf({ address, owner, owned, chain, until }: Entry): [set: string, element: string][] {
  const suffix = suffixOf(address);
  const all: [string, string | false][] = [
    ['owner', owner !== undefined && `${address} : ${ownerTag(owner)}`],
    ['owned', owned === true && `${address} . ${ownerTag(owner ?? 0)}`],
    ['source', chain !== undefined && `${address} : jump from${chain}`],
    ['session', until !== undefined && address],
  ];
  return all.flatMap(([set, element]) => (element ? [[set + suffix, element]] : []));
}

/** Replaces entries. Each old element is added before it is deleted, because a session may have just timed out. */
export function renderEntries(interfaceName: string, old: Entry[], fresh: Entry[]): string {
  const commands = (verb: string, entries: Entry[], withTimeouts: boolean): string[] => {
    const bySet = new Map<string, string[]>();
    for (const entry of entries) {
      const left = Math.ceil(((entry.until ?? Infinity) - currentTime()) / 1000);
      for (const [set, element] of elementsOf(entry)) {
        const timed = withTimeouts && set.startsWith('session') && left !== Infinity;
        if (timed && left <= 0) continue;
        addTo(bySet, set, timed ? `${element} timeout ${Math.floor(left / 3600)}h${left % 3600}s` : element);
      }
    }
    return [...bySet].map(
      ([set, items]) => `${verb} element inet ${tableName(interfaceName)} ${set} { ${items.join(', ')} }\n`,
    );
  };
  return [
    ...commands('add', old, false),
    ...commands('delete', old, false),
    ...commands('add', fresh, true),
  ].join('');
}
