import { onDemand } from '../on-demand.ts';
import { type Dump, dumpDatabase } from './dump.ts';
import { MIGRATIONS } from './migrate.ts';
import type { Db } from './schema.ts';
import { openSqlite } from './sqlite.ts';

export const isPostgresUrl = (location: string): boolean => /^postgres(ql)?:/.test(location);

/** `location` is a PostgreSQL URL or a file. `keepDump` is given the old rows before PostgreSQL is migrated; a file is copied beside itself. */
export async function openDatabase(
  location: string,
  migrations = MIGRATIONS,
  keepDump?: (dump: Dump) => void,
): Promise<Db> {
  if (!isPostgresUrl(location)) return openSqlite(location, migrations);
  return (await onDemand.postgres()).openPostgres(location, migrations, async (db) =>
    keepDump?.(await dumpDatabase(db)),
  );
}
