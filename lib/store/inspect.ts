// Looking at a database without writing to it. Opening one would create and migrate it, and fold SQLite's log into the file.
import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { DatabaseSync } from '@photostructure/sqlite';
import { sql } from 'kysely';
import { onDemand } from '../on-demand.ts';
import { messageOf, Refusal } from '../values/refusal.ts';
import { type Dump, listTables, tablesOfFormat } from './dump.ts';
import { isCorrupt, isMissingDatabase } from './engine.ts';
import { checkNotNewer } from './migrate.ts';
import { isPostgresUrl } from './open.ts';
import { type Contents, type Evaluate, evaluateIn, readVitals } from './vitals.ts';

/** A network's contents come with the format that they are stored in. */
export type Inspection = Contents & { format?: number };

const MAGIC = 'SQLite format 3\0';
/** The byte of SQLite's header that is 2 while the file has a write-ahead log. */
const JOURNAL_BYTE = 18;
const SQLITE_READONLY = 8;

async function readContents(tables: string[], evaluate: Evaluate): Promise<Inspection> {
  const [version] = tables.includes('format') ? await evaluate('(select max(version) from format)') : [];
  const format = Number(version ?? 0);
  checkNotNewer(format);
  if (format === 0) {
    const ours = await tablesOfFormat();
    // Another program's tables may share a few names with ours.
    return tables.filter((name) => ours.includes(name)).length > ours.length / 2
      ? { kind: 'broken', reason: 'has lost its table "format", or the row in it' }
      : { kind: 'blank', reason: "has none of Wiretown's tables" };
  }
  const lost = (await tablesOfFormat(format)).find((name) => !tables.includes(name));
  if (lost) return { kind: 'broken', reason: `has lost its table "${lost}"` };
  return { ...(await readVitals(evaluate)), format };
}

type Select = (expressions: string[], from?: string) => unknown[][];

/**
 * Reads a SQLite file without prepared statements, because the driver keeps a connection and its locks until its
 * statements are collected as garbage.
 */
async function readingSqlite<T>(
  location: string,
  work: (evaluate: Evaluate, select: Select) => Promise<T>,
  readOnly = true,
): Promise<T> {
  const connection = new DatabaseSync(location, { readOnly, timeout: 60_000 });
  try {
    let rows: unknown[][] = [];
    connection.function('report', { varargs: true }, (...values: unknown[]) => (rows.push(values), null));
    const select: Select = (expressions, from) => {
      rows = [];
      connection.exec(`select report(${expressions.join()})${from ? ` from ${from}` : ''}`);
      return rows;
    };
    return await work((...expressions) => select(expressions)[0]!, select);
  } finally {
    connection.close();
  }
}

async function readSqlite(evaluate: Evaluate): Promise<Inspection> {
  const [verdict, names] = await evaluate(
    '(select * from pragma_integrity_check limit 1)',
    "(select string_agg(name, ',') from sqlite_schema where type = 'table')",
  );
  if (verdict !== 'ok') return { kind: 'broken', reason: 'is damaged inside' };
  return readContents(String(names).split(','), evaluate);
}

/** How the first bytes of an open file describe it. */
export function readHeader(descriptor: number): 'foreign' | 'with log' | 'without log' {
  const header = Buffer.alloc(JOURNAL_BYTE + 1);
  readSync(descriptor, header, { position: 0 });
  if (header.toString('latin1', 0, MAGIC.length) !== MAGIC) return 'foreign';
  return header[JOURNAL_BYTE] === 2 ? 'with log' : 'without log';
}

const sizeOf = (file: string): number | undefined => statSync(file, { throwIfNoEntry: false })?.size;

function brokenIfCorrupt(error: unknown): Inspection {
  if (isCorrupt(error)) return { kind: 'broken', reason: 'is cut short or damaged inside' };
  throw error;
}

/** Never call this for a file that this process has open: closing a descriptor ends all of a process's locks on its file. */
async function inspectSqlite(file: string): Promise<Inspection> {
  const [size, log] = [sizeOf(file), `${file}-wal`];
  if (size === undefined) return { kind: 'absent', reason: 'is missing' };
  // SQLite would delete the log of an empty file, even when told only to read.
  if (size === 0) return { kind: 'blank', reason: 'is empty (0 bytes)' };
  const hadLog = Boolean(sizeOf(log));
  const descriptor = openSync(file, 'r');
  const header = readHeader(descriptor);
  closeSync(descriptor);
  if (header === 'foreign') return { kind: 'broken', reason: 'is not a database' };

  const stale: Inspection = { kind: 'stale log', reason: 'was left behind by another copy of the database' };
  const withoutLog = <T>(work: (evaluate: Evaluate) => Promise<T>): Promise<T | undefined> =>
    readingSqlite(`${pathToFileURL(file).href}?immutable=1`, work).catch(() => undefined);
  if (header === 'without log' && hadLog && sizeOf(log)) return stale;
  // The file without its log is read first, so that a running server's writes cannot make the file seem ahead of its
  // log.
  const alone = hadLog ? await withoutLog(readVitals) : undefined;
  const found = await readingSqlite(file, readSqlite)
    // After a crash in a change of journal mode, only a writer can roll the journal back.
    .catch((error: { errcode?: number }) =>
      (error.errcode ?? 0) % 256 === SQLITE_READONLY
        ? readingSqlite(file, readSqlite, false)
        : Promise.reject(error),
    )
    .catch(brokenIfCorrupt);
  if (alone?.kind !== 'network' || found.kind !== 'network') return found;
  return alone.vitals.id !== found.vitals.id || alone.vitals.seq > found.vitals.seq ? stale : found;
}

async function inspectPostgres(url: string): Promise<Inspection> {
  const { cannotUse, connectPostgres } = await onDemand.postgres();
  const db = connectPostgres(url);
  try {
    return await readContents(await listTables(db), evaluateIn(db));
  } catch (error) {
    if (isMissingDatabase(error)) return { kind: 'absent', reason: 'does not exist' };
    throw cannotUse(url, error);
  } finally {
    await db.destroy();
  }
}

/** `location` is a PostgreSQL URL or a file. It throws for what is no damage, such as a server that does not answer. */
export function inspectDatabase(location: string): Promise<Inspection> {
  if (isPostgresUrl(location)) return inspectPostgres(location);
  return inspectSqlite(location).catch((error: unknown) => {
    if (error instanceof Refusal || (error as NodeJS.ErrnoException).code === 'EACCES') throw error;
    throw new Error(`Cannot read ${location}: ${messageOf(error)}`, { cause: error });
  });
}

/** Reads the rows of the named tables, and leaves out any table that can no longer be read. */
export async function salvageTables(location: string, names: string[]): Promise<Dump['tables']> {
  type Rows = Dump['tables'][string];
  const readEach = async (read: (name: string) => Promise<Rows>): Promise<Dump['tables']> => {
    const tables: Dump['tables'] = {};
    for (const name of names)
      await read(name).then(
        (rows) => (tables[name] = rows),
        () => {},
      );
    return tables;
  };
  if (isPostgresUrl(location)) {
    const db = (await onDemand.postgres()).connectPostgres(location);
    const read = async (name: string): Promise<Rows> =>
      (await sql<Rows[number]>`select * from ${sql.table(name)}`.execute(db)).rows;
    return readEach(read).finally(() => db.destroy());
  }
  return readingSqlite(location, (_evaluate, select) =>
    readEach(async (name) => {
      const columns = select(['name'], `pragma_table_info('${name}')`).map(String);
      const rows = select(
        columns.map((column) => `"${column}"`),
        `"${name}"`,
      );
      return rows.map((values) =>
        Object.fromEntries(columns.map((column, index) => [column, values[index]])),
      ) as Rows;
    }),
  ).catch(() => ({}));
}
