// Addresses and ranges as plain values that can be compared and copied. ip-num reads, writes and reckons with them.
import { isIP } from 'node:net';
import { collapseIPv6Number, IPv4, IPv4CidrRange, IPv4Prefix, IPv6, IPv6CidrRange, IPv6Prefix } from 'ip-num';
import { invalid, quote } from './refusal.ts';

export interface Address {
  readonly family: 4 | 6;
  readonly value: bigint;
}

/** A range; `value` is its first address. */
export interface Cidr extends Address {
  readonly prefix: number;
}

type Range = IPv4CidrRange | IPv6CidrRange;

const toNumber = ({ family, value }: Address): IPv4 | IPv6 =>
  family === 4 ? new IPv4(value) : new IPv6(value);

function toRange({ family, value, prefix }: Cidr): Range {
  return family === 4
    ? new IPv4CidrRange(new IPv4(value), new IPv4Prefix(BigInt(prefix)))
    : new IPv6CidrRange(new IPv6(value), new IPv6Prefix(BigInt(prefix)));
}

const fromRange = (range: Range): Cidr => ({
  family: range instanceof IPv4CidrRange ? 4 : 6,
  value: range.getFirst().getValue(),
  prefix: Number(range.getPrefix().getValue()),
});

export const bitsOf = (address: Address): number => (address.family === 4 ? 32 : 128);
export const sizeOf = (cidr: Cidr): bigint =>
  new (cidr.family === 4 ? IPv4Prefix : IPv6Prefix)(BigInt(cidr.prefix)).toRangeSize();

export const isAddress = (text: string): boolean => isIP(text) !== 0;

export function parseAddress(text: string): Address {
  const bare = text.trim();
  // Node is stricter than ip-num, which would take "010.0.0.1" although other programs read that as octal.
  const family = bare.includes('%') ? 0 : isIP(bare);
  if (family === 4) return { family, value: new IPv4(bare).getValue() };
  // The URL parser rewrites forms with an embedded IPv4 address as plain hexadecimal groups.
  if (family === 6)
    return { family, value: new IPv6(new URL(`http://[${bare}]`).hostname.slice(1, -1)).getValue() };
  throw invalid('bad_address', `${quote(text)} is not an IP address.`);
}

/** IPv6 as in RFC 5952. */
export function formatAddress(address: Address): string {
  const text = toNumber(address).toString();
  return address.family === 4 ? text : collapseIPv6Number(text);
}

/** Parses `address/prefix` and clears the host bits. A bare address is a range of one. */
export function parseCidr(text: string): Cidr {
  const [host = '', length, ...rest] = text.trim().split('/');
  const bad = (): Error =>
    invalid('bad_range', `${quote(text)} is not an address range such as 10.99.0.0/16.`);
  if (!isIP(host) || rest.length > 0 || (length !== undefined && !/^\d{1,3}$/.test(length))) throw bad();
  const address = parseAddress(host);
  const prefix = length === undefined ? bitsOf(address) : Number(length);
  if (prefix > bitsOf(address)) throw bad();
  return fromRange(toRange({ ...address, prefix }));
}

export const formatCidr = (cidr: Cidr): string => `${formatAddress(cidr)}/${cidr.prefix}`;

/** The range of one address, written as `wg` prints it. */
export const hostRange = (address: string): string => `${address}/${address.includes(':') ? 128 : 32}`;

/** ip-num's own test builds both ends of the range anew at every call, and `subtract` asks many thousands of times. */
export const contains = (cidr: Cidr, address: Address): boolean =>
  cidr.family === address.family && address.value >= cidr.value && address.value < cidr.value + sizeOf(cidr);

export const covers = (outer: Cidr, inner: Cidr): boolean =>
  contains(outer, inner) && outer.prefix <= inner.prefix;
export const overlaps = (a: Cidr, b: Cidr): boolean => contains(a, b) || contains(b, a);

const PRIVATE = ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', '100.64.0.0/10', 'fc00::/7'].map(parseCidr);

export const isPrivate = (cidr: Cidr): boolean => PRIVATE.some((range) => covers(range, cidr));

/** The reverse-DNS name of an address, or of its first `bits` bits. */
export function reverseName(address: Address, bits = bitsOf(address)): string {
  const parts =
    address.family === 4
      ? formatAddress(address)
          .split('.')
          .slice(0, bits / 8)
      : [...address.value.toString(16).padStart(32, '0')].slice(0, bits / 4);
  return `${parts.reverse().join('.')}.${address.family === 4 ? 'in-addr' : 'ip6'}.arpa`;
}

/** The reverse zones that together cover a range and nothing else. */
export function reverseZones(cidr: Cidr): string[] {
  const step = cidr.family === 4 ? 8 : 4;
  const prefix = Math.ceil(cidr.prefix / step) * step;
  const halved = (range: Range): Range[] =>
    range.getPrefix().getValue() < prefix ? range.split().flatMap(halved) : [range];
  return halved(toRange(cidr)).map((zone) => reverseName(fromRange(zone), prefix));
}

/** The addresses of a peer or server; IPv6 can be off. */
export function addressesOf(host: { ipv4: string; ipv6: string | null }): string[] {
  return host.ipv6 ? [host.ipv4, host.ipv6] : [host.ipv4];
}

/** The fewest ranges that cover `whole` without any of `holes`. */
export function subtract(whole: Cidr, holes: Cidr[]): Cidr[] {
  const touching = holes.filter((hole) => overlaps(hole, whole));
  if (touching.length === 0) return [whole];
  if (touching.some((hole) => covers(hole, whole))) return [];
  // ip-num's `split` here made the routes of a config with many bypasses take ten times as long.
  const lower = { ...whole, prefix: whole.prefix + 1 };
  return [lower, { ...lower, value: lower.value + sizeOf(lower) }].flatMap((half) =>
    subtract(half, touching),
  );
}
