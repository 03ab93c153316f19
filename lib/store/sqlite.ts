import { closeSync, openSync } from 'node:fs';
import { backup } from '@photostructure/sqlite';
import { Kysely, SqliteDialect } from 'kysely';
import { migrate, type Migration } from './migrate.ts';
import type { Db, Tables } from './schema.ts';
import { close, connect, keepingStatements } from './sqlite-driver.ts';

/** SQLite would make the file world-readable, and gives its journals the same mode. */
function createPrivately(file: string): void {
  try {
    closeSync(openSync(file, 'wx', 0o600));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
}

export async function openSqlite(file: string, migrations: readonly Migration[]): Promise<Db> {
  if (file !== ':memory:') createPrivately(file);
  // An import writes from a second process, and a large one takes seconds.
  const database = connect(file, 60_000);
  const db = new Kysely<Tables>({ dialect: new SqliteDialect({ database: keepingStatements(database) }) });
  try {
    database.exec('pragma journal_mode = WAL');
    database.exec('pragma synchronous = FULL');
    database.exec('pragma foreign_keys = ON');
    // A deleted key must not linger in a free page.
    database.exec('pragma secure_delete = ON');
    // Keeps in memory the temporary data that a savepoint needs to undo its writes.
    database.exec('pragma temp_store = MEMORY');
    database.exec('pragma cache_size = -4000');
    const keepCopy = async (version: number): Promise<void> => {
      const copy = `${file}.format-${version}`;
      createPrivately(copy);
      await backup(database, copy);
    };
    await migrate(db as Kysely<unknown>, keepCopy, migrations);
    return db;
  } catch (error) {
    close(database);
    throw error;
  }
}
