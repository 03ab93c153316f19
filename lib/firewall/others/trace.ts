// Follows a made-up packet through another firewall's rules, as the kernel would.
import { contains, parseAddress, parseCidr } from '../../values/address.ts';

export type Hook = 'input' | 'forward' | 'output';

/** A field that is left out is unknown, such as the address of a device somewhere on the internet. */
export interface Packet {
  hook: Hook;
  family: 'ipv4' | 'ipv6';
  in?: string;
  out?: string;
  protocol: 'tcp' | 'udp';
  source?: string;
  destination?: string;
  destinationType: 'local' | 'unicast';
  sourcePort?: number;
  port?: number;
  state: 'new' | 'established';
  status: 'dnat' | 'none';
  /** Set to ask whether the packet could pass at all, for example if it came from the right source. */
  hopeful?: boolean;
}

export type Field = Exclude<keyof Packet, 'hook' | 'hopeful'>;

/** Holds if the field has one of the values. With no field, it is about something that we cannot read. */
export interface Condition {
  field?: Field;
  /** Ports as `80` or `80-90`, addresses as ranges, interfaces with an optional closing `*`. */
  values: string[];
  negated: boolean;
}

export const UNREADABLE: Condition = { values: [], negated: false };

export interface Rule {
  conditions: Condition[];
  verdict: 'accept' | 'drop' | 'return' | 'jump' | 'goto';
  target?: string;
  comment?: string;
  /** nftables deletes a rule by this number. */
  handle?: number;
}

export interface Chain {
  name: string;
  hook?: string;
  policy: 'accept' | 'drop';
  rules: Rule[];
}

export interface Table {
  /** The program that changes it: `nft`, or an iptables such as `ip6tables-legacy`. */
  program: string;
  family: 'ip' | 'ip6' | 'inet';
  name: string;
  chains: Chain[];
}

export interface Blockage {
  table: Table;
  hook: Hook;
  /** The chains that the packet went through, starting with the one at the hook. */
  chains: string[];
}

function isValue(field: Field, actual: string | number, value: string): boolean | undefined {
  if (value === '*') return true;
  if (typeof actual === 'number') {
    const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(value) ?? [];
    return first === undefined ? undefined : actual >= Number(first) && actual <= Number(last);
  }
  if (field !== 'source' && field !== 'destination')
    return value.endsWith('*') ? actual.startsWith(value.slice(0, -1)) : actual === value;
  try {
    return contains(parseCidr(value), parseAddress(actual));
  } catch {
    return undefined;
  }
}

function holds({ field, values, negated }: Condition, packet: Packet): boolean | undefined {
  const actual = field && packet[field];
  if (!field || actual === undefined) return undefined;
  const results = values.map((value) => isValue(field, actual, value));
  if (results.includes(true)) return !negated;
  return results.includes(undefined) ? undefined : negated;
}

/** A rule that may or may not match counts only if it opens this very port, as it might for some sources. A hopeful reading counts every such accept. */
function applies({ conditions, verdict }: Rule, packet: Packet): boolean {
  const results = conditions.map((condition) => holds(condition, packet));
  if (results.includes(false)) return false;
  const namesPort = conditions.some(
    ({ field, negated }, index) => field === 'port' && !negated && results[index],
  );
  return !results.includes(undefined) || (verdict === 'accept' && (namesPort || packet.hopeful === true));
}

type Outcome = 'accept' | 'drop' | 'return';

/** `visited` has each chain's outcome, so that none is followed twice, however many rules lead to it. */
function follow(table: Table, name: string, packet: Packet, visited: Map<string, Outcome>): Outcome {
  const known = visited.get(name);
  if (known) return known;
  visited.set(name, 'return');
  for (const rule of table.chains.find((chain) => chain.name === name)?.rules ?? []) {
    if (!applies(rule, packet)) continue;
    const { verdict, target = '' } = rule;
    const outcome =
      verdict === 'jump' || verdict === 'goto' ? follow(table, target, packet, visited) : verdict;
    if (verdict === 'jump' && outcome === 'return') continue;
    visited.set(name, outcome);
    return outcome;
  }
  return 'return';
}

/** A packet must pass every chain at its hook: an accept in one does not overrule a drop in another. */
export function findBlockages(tables: Table[], packet: Packet): Blockage[] {
  const otherFamily = packet.family === 'ipv4' ? 'ip6' : 'ip';
  return tables
    .filter(({ family }) => family !== otherFamily)
    .flatMap((table) =>
      table.chains
        .filter(({ hook }) => hook === packet.hook)
        .flatMap(({ name, policy }) => {
          const visited = new Map<string, Outcome>();
          const outcome = follow(table, name, packet, visited);
          return (outcome === 'return' ? policy : outcome) === 'drop'
            ? [{ table, hook: packet.hook, chains: [...visited.keys()] }]
            : [];
        }),
    );
}
