// Where an imported peer's addresses fall in the network, and whether they are free.
import type { SourcePeer } from '../../import/source.ts';
import type { Db } from '../../store/schema.ts';
import {
  addressesOf,
  bitsOf,
  type Cidr,
  contains,
  covers,
  formatAddress,
  formatCidr,
  hostRange,
  parseAddress,
} from '../../values/address.ts';
import { conflict } from '../../values/refusal.ts';
import { placeOf, type Plan } from '../address-plan.ts';
import { claimSlot, freeSlot } from '../addresses/pools.ts';
import type { Network } from '../network.ts';

export interface Layout {
  ipv4?: string;
  ipv6?: string;
  routes: Cidr[];
}

/** Tells a peer's own addresses from the ranges behind it. */
export function layoutOf(plan: Plan, peer: SourcePeer, warn: (text: string) => void): Layout {
  const layout: Layout = { routes: [] };
  for (const { address, range } of peer.allowedIps) {
    const [key, network] =
      range.family === 4 ? (['ipv4', plan.ipv4] as const) : (['ipv6', plan.ipv6] as const);
    const isHost = range.prefix === bitsOf(range);
    const swallows = network !== null && covers(range, network);
    const isOwn =
      network !== null && contains(network, parseAddress(address)) && address !== formatAddress(network);
    if (isOwn && !layout[key] && (isHost || swallows)) layout[key] = address;
    else if (!swallows && range.prefix > 0) layout.routes.push(range);
    if (swallows || range.prefix === 0)
      warn(
        `${formatCidr(range)} is not routed to it, since that would take in the whole network.${range.prefix === 0 ? ' Keep a peer that is the way out to the internet on a wg-quick interface of its own.' : ''}`,
      );
  }
  return layout;
}

export const singleAddresses = ({ ipv4, ipv6, routes }: Layout): string[] =>
  [ipv4, ipv6, ...routes.filter((range) => range.prefix === bitsOf(range)).map(formatAddress)].filter(
    (address) => address !== undefined,
  );

async function holderOf(tx: Db, { server }: Network, address: string): Promise<string | undefined> {
  if (addressesOf(server).includes(address)) return 'the server';
  const holder = await tx
    .selectFrom('peers')
    .select('domain')
    .where(address.includes(':') ? 'ipv6' : 'ipv4', '=', address)
    .executeTakeFirst();
  return holder?.domain;
}

export async function checkAddressFree(tx: Db, network: Network, address: string): Promise<void> {
  const name = await holderOf(tx, network, address);
  if (name)
    throw conflict(
      'address_taken',
      `${address} belongs to ${name} already, and WireGuard can route it to only one peer.`,
    );
}

/** Says which of these addresses and ranges someone else has, if any. */
export async function describeClash(tx: Db, network: Network, layout: Layout): Promise<string | undefined> {
  for (const address of singleAddresses(layout)) {
    const holder = await holderOf(tx, network, address);
    if (holder) return `${address} now belongs to ${holder}`;
  }
  for (const range of [...singleAddresses(layout).map(hostRange), ...layout.routes.map(formatCidr)]) {
    const holder = await tx
      .selectFrom('routes')
      .innerJoin('peers', 'peers.id', 'routes.peerId')
      .select('domain')
      .where('range', '=', range)
      .executeTakeFirst();
    if (holder) return `${range} now belongs to ${holder.domain}`;
  }
  return undefined;
}

/** Marks the gaps below these addresses as used before, so that new devices get them only when no other is left. */
export async function giveGapsLast(tx: Db, plan: Plan, addresses: string[], seq: number): Promise<void> {
  const highest = new Map<number, number>();
  for (const { pool, slot } of addresses.map((address) => placeOf(plan, address)))
    highest.set(pool, Math.max(slot, highest.get(pool) ?? 0));
  for (const [pool, last] of highest) {
    for (let slot = 1; slot < last; slot++)
      if (await claimSlot(tx, { pool, slot }, { evenIfUsedBefore: false }))
        await freeSlot(tx, { pool, slot }, seq);
  }
}
