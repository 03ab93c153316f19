// The commands that open another firewall for us, each with the command that takes it back.
import { attempt } from '../../host/run.ts';
import type { BlockedPath } from './judge.ts';
import type { Allowance, Layout } from './paths.ts';
import type { Blockage } from './trace.ts';

export interface Opening {
  add: string[];
  /** For nft, the rule's handle must follow. */
  remove?: string[];
  /** Set for a rule that lives only in the kernel, and that we put back whenever it has gone. */
  keep?: { program: string; family: string; table: string; chain: string; comment: string };
}

export const FIREWALLD_RELOAD = ['firewall-cmd', '--reload'];
const DOCKER_CHAIN = 'DOCKER-USER';

type Manager = 'ufw' | 'firewalld' | 'docker' | 'plain';

/** A manager's own rules help only if the packet got as far as its chains. */
function managerOf({ table, chains }: Blockage): Manager {
  if (chains.some((name) => /^ufw6?-user-(input|forward|output)$/.test(name))) return 'ufw';
  if (table.name === 'firewalld' || chains.some((name) => /^(INPUT|FORWARD)_(ZONES|POLICIES)/.test(name)))
    return 'firewalld';
  return chains.includes(DOCKER_CHAIN) ? 'docker' : 'plain';
}

export function nameOf(blockage: Blockage): string {
  const { program, family, name } = blockage.table;
  const plain = program === 'nft' ? `The nftables table "${family} ${name}"` : program.replace('-nft', '');
  return { ufw: 'ufw', firewalld: 'firewalld', docker: "Docker's FORWARD chain", plain }[managerOf(blockage)];
}

/** The words, if there is a value to follow them. */
const option = (value: string | number | undefined, ...words: string[]): string[] =>
  value === undefined ? [] : [...words, String(value)];

function forUfw(
  { table }: Blockage,
  { hook, in: from, out, protocol, port, sourcePort }: Allowance,
): Opening {
  const start = hook === 'forward' ? ['ufw', 'route'] : ['ufw'];
  const rule = [
    'allow',
    ...((from ?? out) ? [] : [hook === 'output' ? 'out' : 'in']),
    ...option(from, 'in', 'on'),
    ...option(out, 'out', 'on'),
    ...option(protocol, 'proto'),
    ...option(sourcePort, 'from', 'any', 'port'),
    ...option(port, 'to', 'any', 'port'),
  ];
  // If appended, our rule would stand behind the admin's denials, or overwrite one for the same traffic.
  const hasDenials = table.chains.some(
    ({ name, rules }) =>
      /^ufw6?-user-/.test(name) && name.endsWith(hook) && rules.some(({ verdict }) => verdict === 'drop'),
  );
  return {
    add: [...start, ...(hasDenials ? ['prepend'] : []), ...rule, 'comment', 'Wiretown'],
    remove: [...start, 'delete', ...rule],
  };
}

function forKernel(blockage: Blockage, allowance: Allowance, link: string): Opening {
  const { program, family, name: table } = blockage.table;
  const { in: from, out, protocol, port, sourcePort } = allowance;
  const chain = managerOf(blockage) === 'docker' ? DOCKER_CHAIN : (blockage.chains[0] ?? '');
  const comment = ['wiretown', link, from && 'in', out && 'out', protocol, port ?? sourcePort]
    .filter(Boolean)
    .join('-');
  const keep = { program, family, table, chain, comment };
  if (program === 'nft') {
    const rule = [
      ...option(from && `"${from}"`, 'iifname'),
      ...option(out && `"${out}"`, 'oifname'),
      ...option(port, protocol ?? 'th', 'dport'),
      ...option(sourcePort, protocol ?? 'th', 'sport'),
    ];
    return {
      add: ['nft', 'insert', 'rule', family, table, chain, ...rule, 'accept', 'comment', `"${comment}"`],
      remove: ['nft', 'delete', 'rule', family, table, chain, 'handle'],
      keep,
    };
  }
  const rule = [
    ...option(from, '-i'),
    ...option(out, '-o'),
    ...option(protocol, '-p'),
    ...option(port, '--dport'),
    ...option(sourcePort, '--sport'),
    ...['-m', 'comment', '--comment', comment, '-j', 'ACCEPT'],
  ];
  const start = [program, '-w', '-t', table];
  return { add: [...start, '-I', chain, ...rule], remove: [...start, '-D', chain, ...rule], keep };
}

async function askFirewalld(...flags: string[]): Promise<string> {
  const { ok, stdout } = await attempt('firewall-cmd', flags);
  return ok ? stdout.trim() : '';
}

const permanently = (...flags: string[]): string[] => ['firewall-cmd', '--permanent', ...flags];

/** firewalld's rules for forwarding name zones, so the tunnel gets a zone of its own. It keeps what the default zone gave it. */
async function tunnelZone(link: string): Promise<{ zone: string; making: Opening[] }> {
  const chosen = await askFirewalld(`--get-zone-of-interface=${link}`);
  if (chosen) return { zone: chosen, making: [] };
  const zone = firewalldName(link);
  const words = async (flag: string, separator = ' '): Promise<string[]> =>
    (await askFirewalld('--permanent', flag)).split(separator).filter(Boolean);
  const inherited = [
    ...(await words('--list-services')).map((service) => `--add-service=${service}`),
    ...(await words('--list-ports')).map((port) => `--add-port=${port}`),
    ...(await words('--list-rich-rules', '\n')).map((rule) => `--add-rich-rule=${rule}`),
    '--add-forward',
  ];
  return {
    zone,
    making: [
      { add: permanently(`--new-zone=${zone}`), remove: permanently(`--delete-zone=${zone}`) },
      { add: permanently(`--zone=${zone}`, `--add-interface=${link}`) },
      ...inherited.map((flag) => ({ add: permanently(`--zone=${zone}`, flag) })),
    ],
  };
}

/** firewalld takes names of up to 17 characters, and a policy's has a suffix. */
const firewalldName = (link: string): string => `wt-${link.replace(/\W/g, '-').slice(0, 10)}`;

async function forFirewalld(
  allowances: Allowance[],
  { interfaceName: link, outward }: Layout,
): Promise<Opening[]> {
  const { zone, making } = await tunnelZone(link);
  const outerZone =
    (outward && (await askFirewalld(`--get-zone-of-interface=${outward}`))) ||
    (await askFirewalld('--get-default-zone'));
  const openings = allowances.flatMap(({ hook, in: from, out, protocol, port }): Opening[] => {
    if (hook === 'output') return [];
    if (hook === 'input') {
      const inZone = `--zone=${from ? zone : outerZone}`;
      return [
        {
          add: permanently(inZone, `--add-port=${port}/${protocol}`),
          remove: permanently(inZone, `--remove-port=${port}/${protocol}`),
        },
      ];
    }
    if (from && out)
      return making.length > 0
        ? []
        : [
            {
              add: permanently(`--zone=${zone}`, '--add-forward'),
              remove: permanently(`--zone=${zone}`, '--remove-forward'),
            },
          ];
    const policy = `${firewalldName(link)}-${from ? 'in' : 'out'}`;
    const [ingress, egress] = from ? [zone, 'ANY'] : ['ANY', zone];
    return [
      { add: permanently(`--new-policy=${policy}`), remove: permanently(`--delete-policy=${policy}`) },
      ...[`--add-ingress-zone=${ingress}`, `--add-egress-zone=${egress}`, '--set-target=ACCEPT'].map(
        (flag) => ({
          add: permanently(`--policy=${policy}`, flag),
        }),
      ),
    ];
  });
  return [
    ...(allowances.some((it) => it.in ?? it.out) ? making : []),
    ...openings,
    { add: FIREWALLD_RELOAD },
  ];
}

/** Opens only what is blocked, so that taking it back never removes a rule that was the host's own. */
export async function planOpenings(paths: BlockedPath[], layout: Layout): Promise<Opening[]> {
  const blockages = paths.flatMap((path) => path.blockages);
  const byFirewalld = blockages
    .filter((it) => managerOf(it) === 'firewalld')
    .map(({ allowance }) => allowance);
  const openings = [
    ...blockages
      .filter((it) => managerOf(it) !== 'firewalld')
      .map((it) =>
        managerOf(it) === 'ufw'
          ? forUfw(it, it.allowance)
          : forKernel(it, it.allowance, layout.interfaceName),
      ),
    ...(byFirewalld.length > 0 ? await forFirewalld(byFirewalld, layout) : []),
  ];
  return [
    ...new Map(openings.map((opening) => [opening.add.join(' ').replace(' prepend', ''), opening])).values(),
  ];
}
