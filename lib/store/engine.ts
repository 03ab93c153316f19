// The little that differs between SQLite and PostgreSQL.
import { PostgresAdapter, sql } from 'kysely';
import { messageOf } from '../values/refusal.ts';
import type { Db } from './schema.ts';

export const CHANNEL = 'wiretown';

export const isPostgres = (db: Db): boolean => db.getExecutor().adapter instanceof PostgresAdapter;

/** Wakes the other servers when the transaction commits. */
export async function notifyServers(tx: Db): Promise<void> {
  if (isPostgres(tx)) await sql`select pg_notify(${CHANNEL}, '')`.execute(tx);
}

/** The time by the clock of a database that several servers can share. Undefined for SQLite. */
export async function sharedTime(db: Db): Promise<number | undefined> {
  if (!isPostgres(db)) return undefined;
  const { rows } = await sql<{ time: number }>`
    select (extract(epoch from clock_timestamp()) * 1000)::float8 as time
  `.execute(db);
  return rows[0]?.time;
}

/** Gets rid of deleted rows that would otherwise linger in the files. */
export async function scrub(db: Db, table: string): Promise<void> {
  await (
    isPostgres(db) ? sql`vacuum full ${sql.table(table)}` : sql`pragma wal_checkpoint(truncate)`
  ).execute(db);
}

/** For SQLite: moves its log into the database file, without waiting for any reader. */
export async function checkpoint(db: Db): Promise<void> {
  await sql`pragma wal_checkpoint(passive)`.execute(db);
}

/** Runs a timed job unless another server is running it just now. */
export async function onOneServer(db: Db, name: string, job: () => Promise<unknown>): Promise<void> {
  if (!isPostgres(db)) return void (await job());
  await db.transaction().execute(async (tx) => {
    // The lock ends with the transaction, and so also with a server that dies or is cut off.
    await sql`set local idle_in_transaction_session_timeout = '30s'`.execute(tx);
    const { rows } = await sql<{
      ours: boolean;
    }>`select pg_try_advisory_xact_lock(hashtext(${`wiretown ${name}`})) as ours`.execute(tx);
    if (rows[0]?.ours) await job();
  });
}

/** 53100 is PostgreSQL's code for a full disk. */
const DISK_FULL_CODES = ['SQLITE_FULL', 'ENOSPC', 'EDQUOT', '53100'];

export const isDiskFull = (error: unknown): boolean =>
  DISK_FULL_CODES.includes((error as NodeJS.ErrnoException).code ?? '');

const CONNECTION_CODES = /^(ECONN|EHOST|ENET|ETIMEDOUT|EPIPE|ENOTFOUND|EAI_AGAIN|08|57P0|53300|25P03|25006)/;

/**
 * PgBouncer has one code for all its errors, a wrong password among them, so the temporary errors are told by their
 * messages.
 */
const POOLER_CODE = '08P01';
const POOLER_OUTAGES =
  /connect failed|cannot connect|conn crashed|timeout|DNS lookup failed|no more connections|starting up|shutting down|recovery|not (yet )?accepting/;

/** Whether an error means that the database is away for now, and not that it refuses us. */
export function isUnreachable(error: unknown): boolean {
  const { code = '', message = '', syscall } = error as NodeJS.ErrnoException;
  if (code === POOLER_CODE) return POOLER_OUTAGES.test(message);
  return (
    CONNECTION_CODES.test(code) ||
    // A Unix socket exists only while PostgreSQL runs.
    (code === 'ENOENT' && syscall === 'connect') ||
    /^(Connection terminated|Query read timeout|timeout (exceeded|expired)|Client (has encountered|was closed))/.test(
      message,
    )
  );
}

/** PgBouncer passes on PostgreSQL's words under a code of its own. */
export const isMissingDatabase = (error: unknown): boolean =>
  (error as { code?: string }).code === '3D000' || /database "[^"]*" does not exist/.test(messageOf(error));

export const isMissingTable = (error: unknown): boolean =>
  (error as { code?: string }).code === '42P01' || messageOf(error).startsWith('no such table');

/** Whether SQLite reports that its file is damaged. */
export const isCorrupt = (error: unknown): boolean =>
  /is malformed|malformed database|not a database|unsupported file format/.test(messageOf(error));
