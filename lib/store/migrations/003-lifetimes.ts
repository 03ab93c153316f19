import { type Kysely, sql } from 'kysely';

/** What is needed to end a grant with its maker, to age keys, to revoke an intermediate and to survive a wrong clock. */
export async function up(db: Kysely<unknown>): Promise<void> {
  const add = (table: string, column: string, type: 'text' | 'bigint'): Promise<void> =>
    db.schema.alterTable(table).addColumn(column, type).execute();
  await add('invites', 'madeBy', 'text');
  await add('tickets', 'madeBy', 'text');
  await add('peers', 'rekeyed', 'bigint');
  await add('authorities', 'revoked', 'bigint');
  await add('servers', 'clock', 'text');
  for (const table of ['users', 'peers']) {
    await add(table, 'expiresSet', 'bigint');
    // From this format on, `lapsed` alone keeps a device out. A clock that was ahead may have set it too early.
    await sql`
      update ${sql.table(table)} set lapsed = 0
      where lapsed = 1 and (expires is null or expires > (select max("lastSeen") + 300000 from servers))
    `.execute(db);
  }
}
