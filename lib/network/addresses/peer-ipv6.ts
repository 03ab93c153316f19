// Switching IPv6 off for one device. Its address leaves the tunnel, DNS and new certificates, but stays set aside for it.
import type { Db, Row } from '../../store/schema.ts';
import type { Draft } from '../../store/store.ts';
import { contains, parseAddress } from '../../values/address.ts';
import { conflict } from '../../values/refusal.ts';
import type { Actor, Peer } from '../actor.ts';
import { addressesAt, lastSlot, placeOf, type Plan } from '../address-plan.ts';
import { freeSlot, takeSlot } from './pools.ts';
import { reservedRanges } from './routes.ts';

type Columns = Pick<Row<'peers'>, 'ipv6' | 'ipv6Off' | 'ipv6Aside'>;

/** The address that a device has, or that is set aside for it. */
export const ownIpv6 = (peer: Columns): string | null => peer.ipv6 ?? peer.ipv6Aside;

export const withoutIpv6 = (address: string | null): Columns => ({
  ipv6: null,
  ipv6Off: 1,
  ipv6Aside: address,
});

/** The name of the device or server that has an IPv6 address, in use or set aside. */
export async function holderOfIpv6(db: Db, address: string): Promise<string | undefined> {
  const peers = db.selectFrom('peers').select('domain');
  const holder = await peers
    .where('ipv6', '=', address)
    .unionAll(peers.where('ipv6Aside', '=', address))
    .unionAll(db.selectFrom('servers').select('name as domain').where('ipv6', '=', address))
    .executeTakeFirst();
  return holder?.domain;
}

/** For a device that was imported without one: the address that goes with its IPv4 one, or else a spare one near it. */
async function findFreeIpv6(tx: Db, draft: Draft, plan: Plan, peer: Peer): Promise<string> {
  const reserved = await reservedRanges(tx);
  const { pool, slot: own } = placeOf(plan, peer.ipv4);
  const spares: number[] = [];
  for (
    let slot: number | undefined = own;
    slot !== undefined;
    slot = await takeSlot(tx, pool, lastSlot(plan))
  ) {
    if (slot !== own) spares.push(slot);
    const { ipv6 } = addressesAt(plan, { pool, slot });
    if (
      !ipv6 ||
      reserved.some((range) => contains(range, parseAddress(ipv6))) ||
      (await holderOfIpv6(tx, ipv6))
    )
      continue;
    for (const spare of spares) await freeSlot(tx, { pool, slot: spare }, draft.seq);
    return ipv6;
  }
  throw conflict('addresses_full', `There is no IPv6 address left for ${peer.domain}.`, 'ipv6');
}

/** The columns for a device's choice. */
export async function ipv6Columns(
  tx: Db,
  draft: Draft,
  plan: Plan,
  actor: Actor,
  peer: Peer,
  wanted: boolean,
): Promise<Columns> {
  if (wanted)
    return {
      ipv6: ownIpv6(peer) ?? (plan.ipv6 && (await findFreeIpv6(tx, draft, plan, peer))),
      ipv6Off: 0,
      ipv6Aside: null,
    };
  // The reply with the new config would have to travel to the address that this ends.
  if (peer.ipv6 && actor.address === peer.ipv6)
    throw conflict(
      'calling_device',
      "You are connected through this device's IPv6 address. Turn IPv6 off from another device.",
      'ipv6',
    );
  return withoutIpv6(ownIpv6(peer));
}
