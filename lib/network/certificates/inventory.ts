import { REASON } from '../../pki/crl.ts';
import { notePeerChange } from '../../store/change.ts';
import type { Db } from '../../store/schema.ts';
import { includesText, type Paging, toPage } from '../../store/search.ts';
import type { Author, Committed, Draft, Store } from '../../store/store.ts';
import { currentTime } from '../../values/clock.ts';
import { conflict, forbidden, missing } from '../../values/refusal.ts';
import { DAY, SECOND } from '../../values/time.ts';
import { type Actor, expiryOf, outranks, userInReach } from '../actor.ts';
import { peersWith } from '../find-peers.ts';
import { type Certificate, revoke } from './stored.ts';

export const STATUSES = ['valid', 'expiring', 'replaced', 'expired', 'revoked'] as const;
export type CertificateStatus = (typeof STATUSES)[number];

const WARNING_TIME = 14 * DAY;

/** "Expiring" means that someone must act: a device has this certificate, and has not taken a successor. */
export function statusOf(certificate: Certificate): CertificateStatus {
  const { revoked, notAfter, issued, superseded, delivered, source, holder } = certificate;
  const left = notAfter - currentTime();
  if (revoked) return 'revoked';
  if (left <= 0) return 'expired';
  if (superseded || (!delivered && !holder)) return 'replaced';
  // ACME clients renew with a third of the life left.
  return delivered &&
    left < (source === 'acme' ? Math.min(WARNING_TIME, (notAfter - issued) / 4) : WARNING_TIME)
    ? 'expiring'
    : 'valid';
}

function inReach(db: Db, actor: Actor, named?: string) {
  const user = userInReach(actor, named);
  let query = db.selectFrom('certificates').selectAll();
  if (user !== undefined) query = query.where('user', '=', user);
  return actor.role === 'host' ? query.where('peerId', '=', actor.peer?.id ?? '') : query;
}

export interface InventoryFilter {
  user?: string;
  peerId?: string;
  q?: string;
  /** Also those that are replaced, expired or revoked. */
  all?: boolean;
}

/** The soonest to end comes first. */
export async function searchCertificates(
  db: Db,
  actor: Actor,
  { user, peerId, q, all, limit, after }: InventoryFilter & Paging,
): Promise<{ rows: Certificate[]; next: string | null }> {
  let query = inReach(db, actor, user)
    .orderBy('notAfter')
    .orderBy('serial')
    .limit(limit + 1);
  if (peerId) query = query.where('peerId', '=', peerId);
  if (q) query = query.where((eb) => eb.or([includesText('names', q), includesText('serial', q)]));
  if (!all) {
    query = query
      .where('revoked', 'is', null)
      .where('superseded', '=', 0)
      .where('notAfter', '>', currentTime())
      .where((eb) => eb('delivered', '=', 1).or('holder', 'is not', null));
  }
  if (after) {
    const [end, serial = ''] = after.split('.');
    query = query.where((eb) =>
      eb(eb.refTuple('notAfter', 'serial'), '>', eb.tuple(Number(end) || 0, serial)),
    );
  }
  return toPage(await query.execute(), limit, (row) => `${row.notAfter}.${row.serial}`);
}

export async function expiringCertificates(db: Db, actor: Actor): Promise<Certificate[]> {
  const rows = await inReach(db, actor)
    .where('notAfter', '>', currentTime())
    .where('notAfter', '<', currentTime() + WARNING_TIME)
    .where('delivered', '=', 1)
    .orderBy('notAfter')
    .execute();
  const expiring = rows.filter((row) => statusOf(row) === 'expiring');
  const peers = await peersWith(
    db,
    'id',
    expiring.flatMap(({ peerId }) => peerId ?? []),
  );
  const expiries = new Map<string | null, number | null>(peers.map((peer) => [peer.id, expiryOf(peer)]));
  // A certificate that ends with its device can have no successor, and the device's own expiry is announced already.
  return expiring.filter(
    ({ peerId, notAfter }) => Math.abs((expiries.get(peerId) ?? Infinity) - notAfter) >= SECOND,
  );
}

/** Takes a serial as OpenSSL and browsers show it, too. */
export async function findCertificate(db: Db, actor: Actor, serial: string): Promise<Certificate> {
  const certificate = await inReach(db, actor)
    .where('serial', '=', serial.toLowerCase().replace(/^\s*(serial=|0x)|[\s:]/g, ''))
    .executeTakeFirst();
  if (!certificate)
    throw missing('no_such_certificate', 'There is no certificate with that serial number.', 'serial');
  return certificate;
}

export async function checkMayReplace(db: Db, actor: Actor, peerId: string | null): Promise<void> {
  const peer = await db.selectFrom('peers').select('role').where('id', '=', peerId).executeTakeFirst();
  if (peer && outranks(peer.role, actor.role))
    throw forbidden('not_admin', "Only an admin device can replace or revoke an admin device's certificate.");
}

/** A stored certificate that is revoked is replaced at once, with a new key. */
export function revokeCertificate(
  store: Store,
  author: Author,
  serial: string,
  reason: keyof typeof REASON,
): Promise<Committed<Certificate>> {
  return store.commit(author, 'cert.revoke', (tx, draft) => revokeInDraft(tx, draft, serial, reason));
}

export async function revokeInDraft(
  tx: Db,
  draft: Draft,
  serial: string,
  reason: keyof typeof REASON,
): Promise<Certificate> {
  const certificate = await tx
    .selectFrom('certificates')
    .selectAll()
    .where('serial', '=', serial)
    .executeTakeFirstOrThrow();
  if (certificate.revoked) throw conflict('already_revoked', 'That certificate is already revoked.');
  // A renewal keeps the key, so certificates with the same key are revoked too. Other devices' certificates are left
  // out: anyone can have a copy of a CSR signed.
  const sameKey = await tx
    .selectFrom('certificates')
    .select(['serial', 'peerId'])
    .where('keyHash', '=', certificate.keyHash)
    .execute();
  for (const other of sameKey.filter((it) =>
    reason === 'keyCompromise' ? it.peerId === certificate.peerId : it.serial === serial,
  )) {
    await revoke(tx, 'serial', other.serial, REASON[reason]);
  }
  const peer = await tx
    .selectFrom('peers')
    .selectAll()
    .where('id', '=', certificate.peerId)
    .executeTakeFirst();
  if (peer) notePeerChange(draft.change, peer);
  if (certificate.source === 'server') draft.change.refresh.push('proxy');
  draft.subject = certificate.domain;
  draft.detail = `serial=${serial} reason=${reason}`;
  return { ...certificate, revoked: currentTime(), reason: REASON[reason] };
}
