import type { Db, Row } from '../store/schema.ts';
import { includesText, type Paging, toPage } from '../store/search.ts';
import type { Store } from '../store/store.ts';
import { inBatches } from '../values/batches.ts';
import { provenTime } from '../values/clock.ts';
import { DAY } from '../values/time.ts';
import type { Settings } from './settings.ts';

export type Connection = Row<'activity'>;

export interface ActivityFilter {
  user?: string;
  device?: string;
  q?: string;
  port?: number;
  since?: number;
  until?: number;
}

/** Adds new connections, updates the bytes of known ones, and keeps the log within its size. */
export async function recordActivity(
  store: Store,
  connections: Connection[],
  { activity_rows }: Settings,
): Promise<void> {
  for (const batch of inBatches(connections.slice(-activity_rows), 200)) {
    await store.write((tx) =>
      tx
        .insertInto('activity')
        .values(batch)
        .onConflict((on) =>
          on
            .column('id')
            .doUpdateSet((eb) => ({ sent: eb.ref('excluded.sent'), received: eb.ref('excluded.received') })),
        )
        .execute(),
    );
  }
  if (connections.length === 0) return;
  await store.db
    .deleteFrom('activity')
    .where('id', '<=', (eb) =>
      eb.selectFrom('activity').select('id').orderBy('id', 'desc').limit(1).offset(activity_rows),
    )
    .execute();
}

export async function forgetActivity(tx: Db, { activity_days }: Settings): Promise<void> {
  await tx
    .deleteFrom('activity')
    .where('time', '<', provenTime() - activity_days * DAY)
    .execute();
}

/** Newest first. */
export async function searchActivity(
  db: Db,
  { user, device, q, port, since, until, limit, after }: ActivityFilter & Paging,
): Promise<{ rows: Connection[]; next: string | null }> {
  let query = db
    .selectFrom('activity')
    .selectAll()
    .orderBy('id', 'desc')
    .limit(limit + 1);
  if (user) query = query.where('user', '=', user);
  if (device) query = query.where(includesText('device', device));
  if (q)
    query = query.where((eb) =>
      eb.or(['device', 'destination', 'name'].map((column) => includesText(column, q))),
    );
  if (port) query = query.where('port', '=', port);
  if (since) query = query.where('time', '>=', since);
  if (until) query = query.where('time', '<', until);
  if (after) query = query.where('id', '<', after);
  return toPage(await query.execute(), limit, (row) => row.id);
}
