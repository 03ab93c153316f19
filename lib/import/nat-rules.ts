// Reads NAT rules in the words of iptables, nftables and firewalld, from listings, saved files and scripts alike.
import { type Cidr, covers, overlaps, parseCidr } from '../values/address.ts';
import { distinct } from '../values/batches.ts';

/** The old server, as firewall rules would name it. */
export interface OldTunnel {
  range: Cidr;
  interfaceName: string;
}

/** Where a DNAT rule sends packets. */
export interface PortForward {
  address: string;
  protocol?: string;
  /** One port or a range, such as 8000-8100. Undefined for every port. */
  port?: string;
}

const MASQUERADE = /masquerade|\bsnat\b/i;
const SOURCE = /(?:^| )(! )?(?:-s|--source|--src|ip saddr|source address)[ =](!= |! )?(\{[^}]*\}|\S+)/;
const DESTINATION = /(?:^| )(! )?(?:-d|--destination|--dst|ip daddr) (!= |! )?(\{[^}]*\}|\S+)/;
const INBOUND = /(?:^| )(! )?(?:-i|--in-interface|iifname|iif) (!= |! )?(\{[^}]*\}|\S+)/;
const OUTBOUND = /(?:^| )(! )?(?:-o|--out-interface|oifname|oif) (!= |! )?(\{[^}]*\}|\S+)/;
/** These pick out other traffic than the tunnel's, as the rules of Docker, Tailscale and Kubernetes do. */
const NARROWING = /\b(mark|addrtype|fib|ctstate|ct status|match-set|ip6|ipv6|ip6tables)\b| -p | [ds]port /;

export const commandsOf = (script: string): string[] =>
  script
    .split(/;|&&|\|\||\n/)
    .map((command) => command.trim())
    .filter(Boolean);

/** Whether a hook does NAT on the way out of the tunnel. Being the tunnel's own hook, it need not name the range. */
export const natIn = (hook: string): boolean =>
  commandsOf(hook).some((command) => MASQUERADE.test(command) && !/(?<!! )(-o|oifname) "?%i/.test(command));

interface Rule {
  text: string;
  /** Whether every packet reaches this rule. False in a chain that only some packets are sent to. */
  seesAll: boolean;
}

/** The rules of a text, without comments and quotes, and with its plain variables filled in. */
function rulesOf(text: string): Rule[] {
  const variables = new Map<string, string>();
  let chainSeesAll = true;
  // firewalld's XML spreads a rule over several lines and elements.
  const joined = text.replace(/<rule\b[^]{0,1000}?<\/rule>/g, (rule) => rule.replace(/\/?>|<|\s+/g, ' '));
  return joined.split(/[\r\n]+/).flatMap((raw) => {
    const line = raw
      .slice(0, 2000)
      .replace(/-m comment\b|(--)?comment ("[^"]*"|\S+)|#.*/g, '')
      .replace(/["']|^\s*\[\d+:\d+\]/g, '')
      .replace(/\$\{?(\w+)\}?/g, (all, name: string) => variables.get(name) ?? all)
      .replace(/\s+/g, ' ')
      .trim();
    const [, name, value] = /^(?:define |export )?(?!Exec)(\w+) ?= ?(.{1,200})$/.exec(line) ?? [];
    if (name && value) variables.set(name, value);
    // firewalld keeps a zone's rules in chains named nat_POST_public_allow, or POST_public_allow.
    const isZone = /POST_\w+_allow\b/.test(line);
    if (/^chain /.test(line)) chainSeesAll = isZone;
    if (/\bhook postrouting\b/.test(line)) chainSeesAll = true;
    const seesAll = /(^| )-[AI] /.test(line) ? isZone || / POSTROUTING /.test(line) : chainSeesAll;
    return line.split(/;|&&/).map((part) => ({ text: part.trim(), seesAll }));
  });
}

/** Whether a rule's condition holds for something, or undefined if the rule has no such condition. */
function meets(rule: string, condition: RegExp, isIt: (value: string) => boolean): boolean | undefined {
  const [, before, after, list] = condition.exec(rule) ?? [];
  if (list === undefined) return undefined;
  const isListed = list.split(/[{}, ]+/).some((value) => value !== '' && isIt(value));
  return before || after ? !isListed : isListed;
}

function rangeOf(text: string): Cidr | undefined {
  try {
    return parseCidr(text);
  } catch {
    return undefined;
  }
}

function isEgress({ text, seesAll }: Rule, { range, interfaceName }: OldTunnel): boolean {
  if (!MASQUERADE.test(text) || /^(:|chain )|(^| )(-D|-N|--delete|--remove\S*) |-j \w+-(?!-)/.test(text))
    return false;
  const isTunnel = (name: string): boolean =>
    name === interfaceName || (/[+*]$/.test(name) && interfaceName.startsWith(name.slice(0, -1)));
  const holds = (test: (other: Cidr) => boolean) => (value: string) => {
    const other = rangeOf(value);
    return other !== undefined && test(other);
  };
  const source = meets(
    text,
    SOURCE,
    holds((other) => overlaps(other, range)),
  );
  const inbound = meets(text, INBOUND, isTunnel);
  const toInternet = meets(
    text,
    DESTINATION,
    holds((other) => covers(other, parseCidr('0.0.0.0/1'))),
  );
  const [, not, notAfter, outbound = ''] = OUTBOUND.exec(text) ?? [];
  const staysInside = !not && !notAfter && (isTunnel(outbound) || /^(lo$|docker|br-|virbr)/.test(outbound));
  if ([source, inbound, toInternet].includes(false) || staysInside) return false;
  return source === true || inbound === true || (seesAll && !NARROWING.test(text));
}

/** The first rule that gives the tunnel's devices the internet. */
export const egressRule = (text: string, tunnel: OldTunnel): string | undefined =>
  rulesOf(text).find((rule) => isEgress(rule, tunnel))?.text;

/** The ports of the host that are passed on to another. */
export function portForwards(text: string): PortForward[] {
  return rulesOf(text).flatMap(({ text: rule }) => {
    const [, address = '', newPort] =
      /(?:DNAT --to\S*|\bdnat (?:ip )?to) ([\d.]+)(?::([\d-]+))?/.exec(rule) ?? [];
    if (!rangeOf(address) || /(^| )-D /.test(rule)) return [];
    const ports = newPort ?? /(?:dports?|--destination-port) (\{[^}]*\}|\S+)/.exec(rule)?.[1];
    const protocols = distinct(rule.match(/\b(tcp|udp)\b/g) ?? [undefined]);
    return protocols.flatMap((protocol) =>
      (ports?.replaceAll(':', '-').match(/[\w-]+/g) ?? [undefined]).map((port) => ({
        address,
        protocol,
        port,
      })),
    );
  });
}

export const namesInterface = (text: string, { interfaceName }: OldTunnel): boolean =>
  rulesOf(text).some(
    ({ text: rule }) =>
      [INBOUND, OUTBOUND].some((condition) =>
        condition
          .exec(rule)?.[3]
          ?.split(/[{}, ]+/)
          .includes(interfaceName),
      ) || rule.includes(`<interface name=${interfaceName}/>`),
  );
