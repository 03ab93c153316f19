// Rank and lifetime: nothing that a device hands out, to itself or to another, outranks it or outlasts it.
import type { Db, Role } from '../store/schema.ts';
import { forbidden, type Refusal } from '../values/refusal.ts';
import { iso } from '../values/time.ts';
import { type Actor, expiryOf, isActive, outranks, type Peer } from './actor.ts';
import { peersOfUser } from './find-peers.ts';

const endsLater = (a: number | null, b: number | null): boolean => (a ?? Infinity) > (b ?? Infinity);

/**
 * Whether a device expires later than the caller. Within one user the devices' own dates are compared too, since they
 * take effect if the user's expiry is extended.
 */
function outlasts(peer: Peer, caller: Peer | undefined): boolean {
  if (!caller) return false;
  return (
    endsLater(expiryOf(peer), expiryOf(caller)) ||
    (peer.user === caller.user && endsLater(peer.expires, caller.expires))
  );
}

/** When the caller expires. Null for root, and for a device that does not expire. */
export const endOf = ({ peer }: Actor): number | null => (peer ? expiryOf(peer) : null);

function tooLasting(actor: Actor, what: string, remedy = 'Use a device that lasts longer.'): Refusal {
  const end = iso(endOf(actor) ?? 0);
  return forbidden(
    'outlasts_caller',
    `This device expires at ${end}, and ${what} would outlast it. ${remedy}`,
  );
}

export function checkGrant(actor: Actor, role: Role | undefined): void {
  if (role && outranks(role, actor.role))
    throw forbidden('not_admin', 'Only an admin device can grant the admin role.', 'role');
}

/** For changes that hand nothing out, such as a rename or a deletion. */
export function checkRank(actor: Actor, peer: Peer): void {
  if (outranks(peer.role, actor.role))
    throw forbidden('not_admin', `${peer.domain} is an admin device; only an admin device can act for it.`);
}

export const mayActFor = (actor: Actor, peer: Peer): boolean =>
  !outranks(peer.role, actor.role) && !outlasts(peer, actor.peer);

/** For every call that gives out a device's key or config, or opens a way to it. */
export function checkMayActFor(actor: Actor, peer: Peer): void {
  checkRank(actor, peer);
  if (outlasts(peer, actor.peer)) throw tooLasting(actor, `what it got for ${peer.domain}`);
}

/** An admin device without a two-factor session ranks as a member, but its own certificate must renew unattended. */
export function checkMayCertify(actor: Actor, peer: Peer): void {
  if (peer.id !== actor.peer?.id) checkMayActFor(actor, peer);
}

/** Refuses something that would end later than the caller does. An `end` of null means never. */
export function checkEndsInTime(actor: Actor, end: number | null, what: string, remedy?: string): void {
  if (endsLater(end, endOf(actor))) throw tooLasting(actor, what, remedy);
}

/** The expiry of a device that the caller adds: the one that it asks for, or else its own. */
export function expiryForNewDevice(actor: Actor, user: string, wanted?: number | null): number | null {
  // A device of the same user ends with that user anyway, and should come back with it too.
  const limit = user === actor.peer?.user ? actor.peer.expires : endOf(actor);
  if (wanted && endsLater(wanted, limit)) throw tooLasting(actor, 'the new device', 'Give an earlier date.');
  return wanted ?? limit;
}

/** Whether a change gives whoever holds the device more than they had: time, rank, a key or a way in. */
function gains(before: Peer, after: Peer): boolean {
  return (
    after.pubkey !== before.pubkey ||
    outranks(after.role, before.role) ||
    after.exempt > before.exempt ||
    (before.disabledBy !== null && after.disabledBy === null) ||
    after.userDisabled < before.userDisabled ||
    endsLater(after.expires, before.expires) ||
    endsLater(expiryOf(after), expiryOf(before))
  );
}

/** Judges a change to a device, or to its user, by its result. Taking something away is never refused here. */
export function checkGain(actor: Actor, before: Peer, after: Peer): void {
  if (gains(before, after) && outlasts(after, actor.peer)) throw tooLasting(actor, after.domain);
}

/** A user's two-factor secret opens all their devices, so the one that ranks highest and then lasts longest makes it. */
export async function checkMayEnrol(db: Db, actor: Actor, caller: Peer): Promise<void> {
  const others = (await peersOfUser(db, caller.user)).filter(isActive);
  const superior = others.find((peer) => outranks(peer.role, caller.role));
  if (superior) throw forbidden('not_admin', 'Your user has an admin device. Set up two-factor on that one.');
  if (others.some((peer) => peer.role === caller.role && outlasts(peer, caller)))
    throw tooLasting(actor, 'your two-factor secret', 'Set it up on your device that lasts longest.');
}
