import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Home } from '../../../lib/host/home.ts';
import { DEFAULT_HOST_SETTINGS, readHostSettings } from '../../../lib/host/settings.ts';
import { DEFAULT_SETTINGS, SETTINGS } from '../../../lib/network/settings.ts';
import { MIGRATIONS } from '../../../lib/store/migrate.ts';
import { openDatabase } from '../../../lib/store/open.ts';
import { parseFields } from '../../../lib/values/fields.ts';
import { ROOT } from '../../harness/lab.ts';
import { scratchFolder } from '../../harness/rules.ts';

test('a migration keeps a copy first, a failed one changes nothing, and a newer home is refused', async () => {
  const folder = scratchFolder();
  const file = join(folder, 'wiretown.db');
  const tablesIn = async (path, migrations) => {
    const db = await openDatabase(path, migrations);
    return (await db.introspection.getTables().finally(() => db.destroy())).map(({ name }) => name);
  };
  const next = (db) => db.schema.createTable('future').addColumn('a', 'text').execute();
  await tablesIn(file);

  await expect(
    tablesIn(file, [...MIGRATIONS, (db) => next(db).then(() => Promise.reject(new Error('power cut')))]),
  ).rejects.toThrow('power cut');
  expect(await tablesIn(file)).not.toContain('future');
  expect(await tablesIn(file, [...MIGRATIONS, next])).toContain('future');
  const copy = readdirSync(folder).find((name) => name.includes('.format-'));
  expect(await tablesIn(join(folder, copy))).toEqual(expect.arrayContaining(['peers']));
  await expect(tablesIn(file)).rejects.toThrow('from a newer Wiretown');
});

test('the samples in etc/ and the manual have every setting, and the samples have their defaults', () => {
  const read = (path) => readFileSync(join(ROOT, path), 'utf8');
  const home = new Home(scratchFolder());
  writeFileSync(
    home.file('host.json'),
    `\ufeff${read('etc/host.sample.json').replaceAll('\n', '\r\n')}`,
    'utf16le',
  );
  expect(readHostSettings(home)).toEqual(DEFAULT_HOST_SETTINGS);
  for (const key of Object.keys(DEFAULT_HOST_SETTINGS))
    expect(read('etc/host.sample.json')).toContain(`"${key}":`);

  const pairs = [...read('etc/settings.sample.sh').matchAll(/^wiretown settings set (.*)/gm)].flatMap(
    ([, words]) => [...words.matchAll(/(\S+) (\S+)/g)],
  );
  expect(
    parseFields(SETTINGS, Object.fromEntries(pairs.map(([, key, value]) => [key, value.replace("''", '')]))),
  ).toEqual(DEFAULT_SETTINGS);
  for (const key of Object.keys({ ...DEFAULT_SETTINGS, ...DEFAULT_HOST_SETTINGS }))
    expect(read('docs/settings.md')).toContain(`\`${key}\``);
});
