// Fits the SQLite package to Kysely, and makes up for where it would lose or refuse data.
import { DatabaseSync, type DatabaseSyncInstance, type StatementSyncInstance } from '@photostructure/sqlite';
import type { SqliteDatabase, SqliteStatement } from 'kysely';

export type Connection = DatabaseSyncInstance;

/** The driver gives every failure one code, and leaves SQLite's number off those of a statement that returns rows. */
const CODES_BY_MESSAGE: Record<string, string> = {
  'database is locked': 'SQLITE_BUSY',
  'database or disk is full': 'SQLITE_FULL',
};

/** Runs a call to the driver. A failure that callers tell apart gets SQLite's own name for it as its `code`. */
function withSqliteCodes<T>(call: () => T): T {
  try {
    return call();
  } catch (error) {
    const code = CODES_BY_MESSAGE[(error as Error).message];
    throw code ? Object.assign(error as Error, { code }) : error;
  }
}

export const connect = (file: string, waitMs: number): Connection =>
  new DatabaseSync(file, { timeout: waitMs });

/** The driver cuts text off at a NUL, which would make "admin\0x" equal to "admin". */
const toBound = (value: unknown): unknown =>
  typeof value === 'string' ? value.replaceAll('\0', '\uFFFD') : (value ?? null);

function forKysely(statement: StatementSyncInstance): SqliteStatement {
  const names = statement.columns().map(({ name }) => name);
  const blank: Record<string, unknown> = Object.fromEntries(names.map((name) => [name, null]));
  // The driver's own objects cost it a look-up of each column's name, for every row.
  statement.setReturnArrays(true);
  // Otherwise one integer above 2^53 would fail every read of its table.
  statement.setReadBigInts(true);
  const toRow = (values: unknown[]): object => {
    const row = { ...blank };
    names.forEach((name, index) => {
      const value = values[index];
      row[name] = typeof value === 'bigint' ? Number(value) : value;
    });
    return row;
  };
  const all = (parameters: readonly unknown[]): object[] =>
    withSqliteCodes(() => statement.all(...parameters.map(toBound))).map(toRow);
  return {
    reader: names.length > 0,
    run: (parameters) => withSqliteCodes(() => statement.run(...parameters.map(toBound))),
    all,
    iterate: (parameters) => all(parameters).values(),
  };
}

/**
 * The driver cannot finalize a statement, so SQLite puts off the real close until the last one is collected as garbage.
 * Leaving WAL mode does that work now: it moves the log into the file and deletes the log, so that the file alone
 * can be renamed or copied.
 */
export function close(connection: Connection): void {
  try {
    if (connection.isTransaction) connection.exec('rollback');
    connection.exec('pragma busy_timeout = 0; pragma wal_checkpoint(truncate); pragma journal_mode = DELETE');
  } catch {
    // Closing goes on if another process has the file open or the disk is full. The log stays, and the next opening
    // reads it.
  }
  if (connection.isOpen) connection.close();
}

const MOST_STATEMENTS = 300;
/** Longer statements are not cached: they hold lists of values, and are seldom the same twice. */
const LONGEST_STATEMENT = 1500;

/** Kysely prepares a statement each time it runs one, which takes SQLite longer than running it. */
export function keepingStatements(connection: Connection): SqliteDatabase {
  const kept = new Map<string, SqliteStatement>();
  return {
    close: () => close(connection),
    prepare(text) {
      // SQLite rolls back by itself when the disk is full, and the failure of a second rollback would hide that cause.
      if (text === 'rollback' && !connection.isTransaction) return forKysely(connection.prepare('select 1'));
      const statement = kept.get(text) ?? forKysely(connection.prepare(text));
      // A kept "select *" would go on giving the columns that its table had.
      if (/^(alter|drop) /.test(text)) kept.clear();
      kept.delete(text);
      if (text.length <= LONGEST_STATEMENT) kept.set(text, statement);
      if (kept.size > MOST_STATEMENTS) kept.delete(kept.keys().next().value!);
      return statement;
    },
  };
}
