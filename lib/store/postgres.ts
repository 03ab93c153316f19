import {
  CompiledQuery,
  type DatabaseConnection,
  Kysely,
  PostgresDialect,
  PostgresDriver,
  type TransactionSettings,
} from 'kysely';
import pg from 'pg';
import { describeUrl } from '../values/database-url.ts';
import { messageOf, Refusal } from '../values/refusal.ts';
import { CHANNEL } from './engine.ts';
import { migrate, type Migration } from './migrate.ts';
import type { Db, Tables } from './schema.ts';

const CONNECT_TIMEOUT = 3000;
const QUERY_TIMEOUT = 8000;

function settingsFor(connectionString: string): pg.ClientConfig {
  const { INT8, NUMERIC } = pg.types.builtins;
  return {
    connectionString,
    application_name: 'wiretown',
    connectionTimeoutMillis: CONNECT_TIMEOUT,
    query_timeout: QUERY_TIMEOUT,
    keepAlive: true,
    // Our numbers are times and byte counts, which a double holds exactly.
    types: {
      getTypeParser: ((id: number, format?: 'text') =>
        id === INT8 || id === NUMERIC
          ? Number
          : pg.types.getTypeParser(id, format)) as typeof pg.types.getTypeParser,
    },
  };
}

/** After a timeout nobody knows what the connection is in the middle of, so it must never be used again. */
function dropOnTimeout(client: pg.PoolClient): void {
  const query = client.query.bind(client) as (...args: unknown[]) => Promise<unknown>;
  client.on('error', () => {});
  client.query = ((...args: unknown[]) =>
    query(...args).catch((error: Error) => {
      if (error.message === 'Query read timeout')
        (client as unknown as pg.Client).connection.stream.destroy();
      throw error;
    })) as typeof client.query;
}

/**
 * A server that is cut off in mid-transaction holds the lock that every writer needs, so each transaction limits how long
 * it may idle. The limit goes in one message with the start, because PgBouncer refuses it as a parameter of the
 * connection, and in transaction mode would pass a session's setting on to other clients.
 */
class IdleLimitDriver extends PostgresDriver {
  override async beginTransaction(
    connection: DatabaseConnection,
    { isolationLevel, accessMode }: TransactionSettings,
  ): Promise<void> {
    const modes = [isolationLevel && `isolation level ${isolationLevel}`, accessMode]
      .filter(Boolean)
      .join(' ');
    await connection.executeQuery(
      CompiledQuery.raw(`begin ${modes}; set local idle_in_transaction_session_timeout = '5s'`),
    );
  }
}

/** When every address of a name refuses, Node's error has a code and no message. */
export const reasonOf = (error: unknown): string =>
  messageOf(error) || String((error as { code?: string }).code);

/** Runs one query on a connection of its own, which the signal cuts. PgBouncer lets a client log in while PostgreSQL is down. */
export async function probePostgres(url: string, signal: AbortSignal): Promise<void> {
  const client = new pg.Client(settingsFor(url)).on('error', () => {});
  const cut = (): void => void client.connection.stream.destroy();
  signal.addEventListener('abort', cut);
  try {
    await client.connect();
    await client.query('select 1');
    await client.end();
  } finally {
    signal.removeEventListener('abort', cut);
    cut();
  }
}

/** Connects at the first query, and neither creates nor migrates anything. */
export function connectPostgres(url: string): Db {
  const pool = new pg.Pool({ ...settingsFor(url), max: 12 })
    .on('connect', dropOnTimeout)
    .on('error', () => {});
  const dialect = new PostgresDialect({ pool });
  dialect.createDriver = () => new IdleLimitDriver({ pool });
  return new Kysely<Tables>({ dialect });
}

export function cannotUse(url: string, error: unknown): Error {
  if (error instanceof Refusal) return error;
  const hint = /self.signed|unable to verify/.test(messageOf(error))
    ? '. For a private CA, add sslrootcert=FILE to the URL.'
    : '';
  return new Error(`Cannot use ${describeUrl(url)}: ${reasonOf(error)}${hint}`, { cause: error });
}

export async function openPostgres(
  url: string,
  migrations: readonly Migration[],
  keepCopy: (db: Db) => Promise<void>,
): Promise<Db> {
  const db = connectPostgres(url);
  try {
    // PgBouncer's statement mode allows no transaction. That should fail the start, and not the first change.
    await db.transaction().execute(async () => {});
    await migrate(db as Kysely<unknown>, () => keepCopy(db), migrations);
    return db;
  } catch (error) {
    await db.destroy();
    throw cannotUse(url, error);
  }
}

/** Calls `wake` at each change on any server. A notification that is lost only costs the wait for the next poll. Returns how to stop. */
export function listenForChanges(url: string, wake: () => void): () => void {
  let client: pg.Client;
  const connect = (): void => {
    client = new pg.Client(settingsFor(url)).on('notification', wake).on('error', () => {});
    client
      .connect()
      .then(() => client.query(`listen ${CHANNEL}`))
      .catch(() => {});
  };
  const close = (): void => void client.connection.stream.destroy();
  connect();
  const watch = setInterval(
    () => client.query('select 1').catch(() => (close(), connect())),
    QUERY_TIMEOUT + 1000,
  );
  return () => (clearInterval(watch), close());
}
