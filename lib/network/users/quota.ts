// How many devices a user may have.
import type { Db, Row } from '../../store/schema.ts';
import { conflict } from '../../values/refusal.ts';
import { plural } from '../../values/text.ts';
import { readSettings } from '../settings.ts';

/** 0 means no limit. */
export async function quotaOf(db: Db, user: Row<'users'>): Promise<number> {
  return user.quota ?? (await readSettings(db)).quota;
}

export async function checkQuota(tx: Db, user: Row<'users'>): Promise<void> {
  const quota = await quotaOf(tx, user);
  if (quota === 0) return;
  const { count } = await tx
    .selectFrom('peers')
    .select((eb) => eb.fn.countAll<number>().as('count'))
    .where('user', '=', user.name)
    .executeTakeFirstOrThrow();
  if (count >= quota)
    throw conflict(
      'quota_reached',
      `${user.name} may have ${plural(quota, 'device')}. Delete one, or raise the quota in the admin panel.`,
    );
}
