import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { MIGRATIONS } from '../../lib/store/migrate.ts';
import { Lab, ROOT } from '../harness/lab.ts';
import { Server } from '../harness/server.ts';
import { contractOf, missingFrom } from './contract.ts';
import { describeHome } from './stored.ts';

const fixture = (...names) => join(ROOT, 'test/fixtures', ...names);
const readJson = (...names) => JSON.parse(readFileSync(fixture(...names), 'utf8'));
const FORMATS = readdirSync(fixture()).filter((name) => name.startsWith('format-'));
const NEWEST = `format-${MIGRATIONS.length}`;

const unpack = (server, format) =>
  server.host.run('tar', '--no-same-owner', '-xzf', fixture(format, 'home.tar.gz'));
const restore = (server, format) => server.cli('restore', fixture(format, 'backup'));

/** Starts a stored network, and connects with the config that it issued at the time. */
async function open(format, put) {
  const lab = new Lab();
  onTestFinished(() => lab.close());
  const server = new Server(await lab.host('server'));
  await put(server, format);
  await server.up();
  return { server, admin: await server.connect('admin', readJson(format, 'facts.json').config) };
}

test.each(
  FORMATS.flatMap((format) => [
    ['home', format, unpack],
    ['backup', format, restore],
  ]),
)('a %s of %s opens whole', async (_what, format, put) => {
  const { server, admin } = await open(format, put);
  expect(await describeHome(server)).toMatchObject(readJson(format, 'facts.json').expected);
  expect(await admin.host.dig('note.mynet', 'TXT')).toHaveLength(1);
  expect((await admin.api('POST', 'peer', { name: 'new' })).status).toBe(201);
});

test('every recorded route, parameter, reply field, command and flag is still there', async () => {
  const { admin } = await open(NEWEST, unpack);
  const now = await contractOf({
    member: (await admin.api('GET', 'openapi.json')).body,
    admin: (await admin.adminApi('GET', 'openapi.json')).body,
  });
  expect(missingFrom(now, readJson('contract.json')), 'Programs rely on these').toEqual([]);
  if (process.env.WIRETOWN_RECORD)
    writeFileSync(fixture('contract.json'), `${JSON.stringify(now, null, 1)}\n`);
  expect(missingFrom(readJson('contract.json'), now), 'Record these by a run with WIRETOWN_RECORD=1').toEqual(
    [],
  );
});
