// Each certificate is kept until it ends, and may grow the CRL, so there is a limit to how many are made in a day.
import type { SelectQueryBuilder } from 'kysely';
import type { Db, Tables } from '../../store/schema.ts';
import { currentTime } from '../../values/clock.ts';
import { Refusal } from '../../values/refusal.ts';
import { DAY, MINUTE } from '../../values/time.ts';

const PER_DAY = 200;
/** Each revocation brings a new certificate, so a user with many devices could otherwise fill the CRL. */
const REVOKED_PER_USER = 1000;

interface Device {
  id: string;
  user: string | null;
}

async function reachLimit(
  certificates: SelectQueryBuilder<Tables, 'certificates', object>,
  limit = PER_DAY,
): Promise<boolean> {
  const recent = await certificates
    .select('serial')
    .where('issued', '>', currentTime() - DAY)
    // Certificates dated in the future were issued while the clock was ahead, and would otherwise count until then.
    .where('issued', '<=', currentTime() + 5 * MINUTE)
    .limit(limit)
    .execute();
  return recent.length >= limit;
}

/**
 * Whether a device has used up its certificates for the day. A rename or a revocation goes ahead all the same, and the
 * device then waits for its next stored certificate.
 */
export async function hasHadAllowance(db: Db, { id, user }: Device): Promise<boolean> {
  const certificates = db.selectFrom('certificates');
  if (await reachLimit(certificates.where('peerId', '=', id))) return true;
  // Certificates that were revoked along with their intermediate do not count against anyone.
  const revoked = certificates
    .where('revoked', 'is not', null)
    .where('authority', 'in', db.selectFrom('authorities').select('id').where('revoked', 'is', null));
  return (
    (await reachLimit(revoked.where('peerId', '=', id), 1)) &&
    reachLimit(revoked.where('user', '=', user), REVOKED_PER_USER)
  );
}

export async function checkRate(db: Db, device: Device): Promise<void> {
  if (await hasHadAllowance(db, device))
    throw new Refusal(
      'too_fast',
      'too_many_certificates',
      `A device can get ${PER_DAY} certificates a day, and a user can have ${REVOKED_PER_USER} new ones revoked and replaced.`,
    );
}

/** Deleting a device and adding it again would otherwise start the count afresh. */
export async function checkTurnover(db: Db, user: string): Promise<void> {
  const ofDeleted = db
    .selectFrom('certificates')
    .where('user', '=', user)
    .where('peerId', 'not in', db.selectFrom('peers').select('id').where('peers.user', '=', user));
  if (await reachLimit(ofDeleted))
    throw new Refusal(
      'too_fast',
      'too_many_certificates',
      `Devices that you no longer have got ${PER_DAY} certificates within a day. Add this one tomorrow, or ask an admin.`,
    );
}
