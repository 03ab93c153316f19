import { randomBytes } from 'node:crypto';
import {
  type Cidr,
  contains,
  formatAddress,
  formatCidr,
  isPrivate,
  overlaps,
  parseAddress,
  parseCidr,
  sizeOf,
} from '../values/address.ts';
import { invalid, quote } from '../values/refusal.ts';

/** What is fixed for a network's life. */
export interface Plan {
  readonly id: string;
  readonly tld: string;
  readonly ipv4: Cidr;
  readonly ipv6: Cidr | null;
}

/** A place for one host: a /24 block and a number in it. Block 0 holds the servers, or everyone in a flat network. */
export interface Place {
  pool: number;
  slot: number;
}

export function parseNetworkRange(text: string): Cidr {
  const range = parseCidr(text);
  if (range.family !== 4 || !isPrivate(range)) {
    throw invalid(
      'bad_range',
      `${quote(text)} is not a private IPv4 range. Choose one within 10.0.0.0/8, 172.16.0.0/12, 192.168.0.0/16 or 100.64.0.0/10.`,
    );
  }
  return parseImportedRange(text);
}

/** "This network", loopback and multicast (RFC 6890). */
const UNROUTABLE = ['0.0.0.0/8', '127.0.0.0/8', '224.0.0.0/4'].map(parseCidr);

/** A network that moves in keeps its range even if that is public, since its devices' configs name it. */
export function parseImportedRange(text: string): Cidr {
  const range = parseCidr(text);
  if (range.family !== 4 || range.prefix < 8 || UNROUTABLE.some((other) => overlaps(other, range)))
    throw invalid('bad_range', `${quote(text)} is not an IPv4 range, of /8 at most, that devices can be in.`);
  if (range.prefix > 29)
    throw invalid('bad_range', `${quote(text)} is too small: the narrowest network is a /29.`);
  return range;
}

/** A unique local /96 (RFC 4193). */
export function randomIpv6Range(): Cidr {
  return { family: 6, value: BigInt(`0xfd${randomBytes(5).toString('hex')}`) << 80n, prefix: 96 };
}

export const rangesOf = (plan: Plan): string[] =>
  [plan.ipv4, ...(plan.ipv6 ? [plan.ipv6] : [])].map(formatCidr);

/** Narrower than /20, there would be too few blocks to give each user one. */
export const isFlat = (plan: Plan): boolean => plan.ipv4.prefix > 20;

export const lastBlock = (plan: Plan): number => Number(sizeOf(plan.ipv4) / 256n) - 1;

/** Slots start at 1 and stop short of the broadcast address. */
export const lastSlot = (plan: Plan): number => (isFlat(plan) ? Number(sizeOf(plan.ipv4)) : 256) - 2;

const readsAsDecimal = (number: bigint): bigint => BigInt(`0x${number}`);

export function addressesAt(plan: Plan, { pool, slot }: Place): { ipv4: string; ipv6: string | null } {
  const value = plan.ipv4.value + BigInt(pool * 256 + slot);
  const ipv4 = formatAddress({ family: 4, value });
  if (!plan.ipv6) return { ipv4, ipv6: null };
  // 10.99.12.34 becomes ...:12:34. Past 9999 blocks, decimal digits no longer fit a group.
  const block = plan.ipv4.prefix >= 16 ? (value >> 8n) & 255n : BigInt(pool);
  const group = lastBlock(plan) > 9999 ? block : readsAsDecimal(block);
  // An imported range may be too small for that spelling, or for any.
  const offset =
    plan.ipv6.prefix > 96 ? value - plan.ipv4.value : (group << 16n) + readsAsDecimal(value & 255n);
  return {
    ipv4,
    ipv6: offset < sizeOf(plan.ipv6) ? formatAddress({ family: 6, value: plan.ipv6.value + offset }) : null,
  };
}

export function placeOf(plan: Plan, ipv4: string): Place {
  const address = parseAddress(ipv4);
  if (!contains(plan.ipv4, address)) throw new Error(`${ipv4} is outside the network`);
  const offset = Number(address.value - plan.ipv4.value);
  return isFlat(plan) ? { pool: 0, slot: offset } : { pool: offset >> 8, slot: offset & 255 };
}
