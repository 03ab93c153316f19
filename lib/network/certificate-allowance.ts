// Each certificate is kept until it ends, and may grow the CRL, so there is a limit to how many are made in a day.
import type { SelectQueryBuilder } from 'kysely';
import type { Db, Tables } from '../store/schema.ts';
import { currentTime } from '../values/clock.ts';
import { Refusal } from '../values/refusal.ts';
import { DAY, MINUTE } from '../values/time.ts';

const PER_DAY = 200;

async function reachLimit(
  certificates: SelectQueryBuilder<Tables, 'certificates', object>,
): Promise<boolean> {
  const recent = await certificates
    .select('serial')
    .where('issued', '>', currentTime() - DAY)
    // Those that were issued while the clock was ahead would count for as long as it was.
    .where('issued', '<=', currentTime() + 5 * MINUTE)
    .limit(PER_DAY)
    .execute();
  return recent.length >= PER_DAY;
}

/** A rename or a revocation goes ahead all the same. The device then waits for its next stored certificate. */
export const hasHadAllowance = (db: Db, peerId: string): Promise<boolean> =>
  reachLimit(db.selectFrom('certificates').where('peerId', '=', peerId));

export async function checkRate(db: Db, { id }: { id: string }): Promise<void> {
  if (await hasHadAllowance(db, id))
    throw new Refusal('too_fast', 'too_many_certificates', `A device can get ${PER_DAY} certificates a day.`);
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
