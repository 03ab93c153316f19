import type { Db } from '../../store/schema.ts';

export interface Listing {
  domain: string;
  /** Null for a network-wide name. */
  user: string | null;
  kind: 'device' | 'record';
}

/** The names that their owners chose to show to the other members. */
export async function readDirectory(db: Db): Promise<Listing[]> {
  const peers = await db.selectFrom('peers').select(['domain', 'user']).where('listed', '=', 1).execute();
  const records = await db
    .selectFrom('records')
    .select(['name as domain', 'user'])
    .distinct()
    .where('listed', '=', 1)
    .execute();
  return [
    ...peers.map((peer): Listing => ({ ...peer, kind: 'device' })),
    ...records.map((record): Listing => ({ ...record, kind: 'record' })),
  ].sort((a, b) => (a.user ?? '').localeCompare(b.user ?? '') || a.domain.localeCompare(b.domain));
}
