// Homes in which an earlier version refused the first start. They have had no network, and must get one.
import { writeFileSync } from 'node:fs';
import { expect, inject, test } from 'vitest';
import { Home } from '../../lib/host/home.ts';
import { MIGRATIONS } from '../../lib/store/migrate.ts';
import { openDatabase } from '../../lib/store/open.ts';
import { besideServer, useDatabase } from '../../server/home/open.ts';
import { emptyDatabase, scratchFolder } from '../harness/rules.ts';

const leaveTables = async (location) => (await openDatabase(location, MIGRATIONS.slice(0, 2))).destroy();
const start = (home) => besideServer(home, async ({ network }) => network ?? 'no network yet');

test('tables of an earlier format are upgraded, and the next start is still the first', async () => {
  const home = new Home(scratchFolder());
  const location = await emptyDatabase(home.path);
  if (inject('postgres')) writeFileSync(home.file('database.url'), location);
  await leaveTables(location);
  expect([await start(home), await start(home)]).toEqual(['no network yet', 'no network yet']);
});

test('a key beside unused tables does not keep the next start from choosing its database', async () => {
  const home = new Home(scratchFolder());
  await leaveTables(home.database);
  home.masterKey({ create: true });
  await useDatabase(home, inject('postgres') ? await emptyDatabase() : undefined);
  expect(await start(home)).toBe('no network yet');
});
