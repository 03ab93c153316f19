// Devices whose WireGuard key is older than the setting `key_days`. They are only marked: nothing is cut off.
import type { Db } from '../../store/schema.ts';
import { currentTime } from '../../values/clock.ts';
import { DAY } from '../../values/time.ts';
import { type Keyed, keyMade } from '../actor.ts';

export const isKeyDue = (peer: Keyed, days: number): boolean =>
  days > 0 && peer.role !== 'site' && keyMade(peer) < currentTime() - days * DAY;

/** Their names, the oldest key first. */
export async function devicesWithDueKeys(db: Db, days: number): Promise<string[]> {
  const rows = await db
    .selectFrom('peers')
    .select('domain')
    .where('role', '!=', 'site')
    .where(({ fn }) => fn.coalesce('rekeyed', 'created'), '<', currentTime() - days * DAY)
    .orderBy(({ fn }) => fn.coalesce('rekeyed', 'created'))
    .execute();
  return rows.map(({ domain }) => domain);
}
