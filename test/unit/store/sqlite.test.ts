import { mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { sql } from 'kysely';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { Home } from '../../../lib/host/home.ts';
import { isFree, tryLock } from '../../../lib/host/lock.ts';
import { asRefusal } from '../../../lib/http/errors.ts';
import { openDatabase } from '../../../lib/store/open.ts';

let folder, file, db;
const rows = async (query, from = db) => (await query.execute(from)).rows;

beforeEach(async () => {
  folder = mkdtempSync(join(tmpdir(), 'wiretown-sqlite-'));
  file = join(folder, 'draft.db');
  db = await openDatabase(file);
  await rows(sql`create table things (name text unique, size bigint)`);
});
afterEach(async () => {
  await db.destroy();
  rmSync(folder, { recursive: true });
});

test('once closed, the file alone holds everything and can be renamed', async () => {
  await rows(sql`insert into things values ('a', 1)`);
  await db.destroy();
  expect(readdirSync(folder)).toEqual(['draft.db']);
  renameSync(file, join(folder, 'final.db'));
  db = await openDatabase(join(folder, 'final.db'));
  expect(await rows(sql`select * from things`)).toEqual([{ name: 'a', size: 1 }]);
  expect(await rows(sql`pragma journal_mode`)).toEqual([{ journal_mode: 'wal' }]);
});

test('closing one connection leaves another working', async () => {
  const other = await openDatabase(file);
  await rows(sql`insert into things values ('a', 1)`, other);
  await other.destroy();
  await rows(sql`insert into things values ('b', 2)`);
  expect(await rows(sql`select sum(size) as total from things`)).toEqual([{ total: 3 }]);
});

test.each([0, -1, 2 ** 31, 1_800_000_000_000, Number.MAX_SAFE_INTEGER, 2 ** 60])(
  '%d is stored as an integer and comes back as a number',
  async (size) => {
    await rows(sql`insert into things values (${undefined}, ${size})`);
    expect(await rows(sql`select *, typeof(size) as type from things`)).toEqual([
      { name: null, size, type: 'integer' },
    ]);
  },
);

test('text with a NUL is not taken for the text before it', async () => {
  await rows(sql`insert into things values ('admin', 1)`);
  expect(await rows(sql`select * from things where name = ${'admin\0x'}`)).toEqual([]);
});

test.each(['', 'returning size'])('a full disk is named, for "insert %s"', async (ending) => {
  await rows(sql`pragma max_page_count = 1`);
  const error = await db
    .transaction()
    .execute((tx) => rows(sql`insert into things values (${'x'.repeat(1e6)}, 1) ${sql.raw(ending)}`, tx))
    .catch((error) => error);
  expect(asRefusal(error)).toMatchObject({ code: 'disk_full' });
});

test('a broken constraint undoes its transaction, and the statement can be used again', async () => {
  const add = (name, to) => rows(sql`insert into things values (${name}, 1)`, to);
  await expect(db.transaction().execute((tx) => add('a', tx).then(() => add('a', tx)))).rejects.toThrow(
    'UNIQUE',
  );
  await add('b');
  expect(await rows(sql`select name from things`)).toEqual([{ name: 'b' }]);
});

test('a home has one holder at a time, who may let go twice', () => {
  const home = new Home(folder);
  const unlock = tryLock(home);
  expect([tryLock(home), isFree(home)]).toEqual([undefined, false]);
  unlock();
  unlock();
  expect(isFree(home)).toBe(true);
});
