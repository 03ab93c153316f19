import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, inject, test } from 'vitest';
import { fileIn, readArchive } from '../../../lib/backup/home.ts';
import { Home } from '../../../lib/host/home.ts';
import { installMasterKey, rotateMasterKey } from '../../../lib/host/master-key.ts';
import { ROOT } from '../../../lib/network/actor.ts';
import { addPeer } from '../../../lib/network/peers/add-peer.ts';
import { dumpDatabase } from '../../../lib/store/dump.ts';
import { Store } from '../../../lib/store/store.ts';
import { Vault } from '../../../lib/store/vault.ts';
import { loadNetwork } from '../../../server/home/open.ts';
import { makeNetwork, outcome, scratchFolder } from '../../harness/rules.ts';

const keyIn = (home) => readFileSync(home.file('master.key'), 'utf8');
const keyFiles = (home) => readdirSync(home.path).filter((name) => name.startsWith('master.key'));

/** Every cell of the database that a key opens, whatever the schema says of its column. */
async function secretsUnder(db, key) {
  const vault = new Vault(Buffer.from(key, 'base64'));
  return Object.entries((await dumpDatabase(db)).tables).flatMap(([table, rows]) =>
    rows.flatMap((row) =>
      Object.entries(row)
        .filter(([, cell]) => typeof cell === 'string' && vault.fits(cell))
        .map(([column, cell]) => ({ cell, secret: `${table}.${column} ${vault.open(cell)}` })),
    ),
  );
}

const inTheClear = (cells) => cells.map(({ secret }) => secret).sort();

/** `open` is another process on the same database, with the same home or one of its own. */
async function networkInHome() {
  const masterKey = randomBytes(32);
  const made = await makeNetwork({ masterKey });
  const homeAt = (folder) => {
    const home = new Home(folder);
    writeFileSync(home.file('master.key'), masterKey.toString('base64'));
    return home;
  };
  const home = homeAt(made.folder);
  return {
    ...made,
    home,
    secondHome: () => homeAt(scratchFolder()),
    open: (which = home) => loadNetwork(which, new Store(made.db)),
  };
}

test('every secret is sealed anew, and nothing that the old key opens is left in rows or files', async () => {
  const { network, db, home, open, peer } = await networkInHome();
  await Promise.all(Array.from({ length: 210 }, (_, n) => peer('admin', `d${n}`)));
  const factor = { confirmed: 1, lastStep: 0, failures: 0, lockedUntil: 0, recovery: '[]' };
  await db
    .insertInto('factors')
    .values({ user: 'admin', secret: network.vault.seal('JBSWY3DP'), ...factor })
    .execute();
  const oldKey = keyIn(home);
  const before = await secretsUnder(db, oldKey);
  expect(await rotateMasterKey(home, await open(), ROOT)).toBe(before.length);
  expect(await secretsUnder(db, oldKey)).toEqual([]);
  expect(inTheClear(await secretsUnder(db, keyIn(home)))).toEqual(inTheClear(before));
  expect(keyFiles(home)).toEqual(['master.key']);

  const files = inject('postgres')
    ? JSON.stringify(
        await db
          .selectFrom('pg_stats')
          .select((eb) => eb.cast('histogram_bounds', 'text').as('samples'))
          .execute(),
      )
    : readdirSync(home.path)
        .map((name) => readFileSync(home.file(name), 'latin1'))
        .join();
  expect(before.filter(({ cell }) => files.includes(cell.slice(0, 40)))).toEqual([]);
});

test('a process in the same home goes on with the new key, and refuses what the old one signed', async () => {
  const { db, home, open } = await networkInHome();
  const running = await open();
  const [oldKey, signature] = [keyIn(home), running.vault.sign('token')];
  const adds = Array.from(
    { length: 20 },
    (_, n) => () => addPeer(running, ROOT, { user: 'admin', name: `d${n}` }),
  );
  const rotation = rotateMasterKey(home, await open(), ROOT);
  for (const add of adds) await add();
  await rotation;
  await addPeer(running, ROOT, { user: 'admin', name: 'last' });
  expect(await secretsUnder(db, oldKey)).toEqual([]);
  expect(running.vault.verify(signature, 'token')).toBe(false);
  expect(running.vault.open(running.server.privateKey)).toHaveLength(44);
});

test('another server writes nothing until it is given the new key', async () => {
  const { db, home, open, secondHome } = await networkInHome();
  const second = secondHome();
  const [other, oldKey] = [await open(second), keyIn(second)];
  await rotateMasterKey(home, await open(), ROOT);
  const add = () => outcome(addPeer(other, ROOT, { user: 'admin', name: 'late' }));
  const install = (text) => outcome(installMasterKey(second, new Store(db), ROOT, text));
  expect([await add(), await outcome(open(second))]).toEqual(['wrong_master_key', 'wrong_master_key']);
  expect([await install(oldKey), await install('nonsense'), keyIn(second)]).toEqual([
    'bad_key',
    'bad_key',
    oldKey,
  ]);
  expect([await install(` ${keyIn(home)}\r\n`), await add()]).toEqual(['accepted', 'accepted']);
  expect(await secretsUnder(db, oldKey)).toEqual([]);
});

test('a rotation that fails changes nothing, and two at once leave the key that works', async () => {
  const { db, home, open } = await networkInHome();
  const oldKey = keyIn(home);
  const before = await secretsUnder(db, oldKey);
  const { serial, privateKey } = await db.selectFrom('certificates').selectAll().executeTakeFirst();
  const setKey = (value) =>
    db.updateTable('certificates').set({ privateKey: value }).where('serial', '=', serial).execute();
  await setKey('damaged');
  expect(await outcome(rotateMasterKey(home, await open(), ROOT))).toBe('wrong_master_key');
  await setKey(privateKey);
  expect([keyFiles(home), keyIn(home)]).toEqual([['master.key'], oldKey]);

  const both = [await open(), await open()];
  await Promise.all(both.map((network) => rotateMasterKey(home, network, ROOT)));
  expect(inTheClear(await secretsUnder(db, keyIn(home)))).toEqual(inTheClear(before));
  expect(keyFiles(home)).toEqual(['master.key']);
});

test('a backup holds the new key while the rotation cannot be finished', async () => {
  const { home, open } = await networkInHome();
  const [network, oldKey] = [await open(), keyIn(home)];
  await rotateMasterKey(home, network, ROOT);
  const newKey = keyIn(home);
  // As a disk leaves it that has room for the new secrets, but not for wiping the old ones.
  writeFileSync(home.file('master.key.new'), newKey);
  writeFileSync(home.file('master.key'), oldKey);
  expect(fileIn(await readArchive(home, network), 'master.key')).toBe(newKey);
});

test('a second key file is kept while neither key opens the database', async () => {
  const { home, open } = await networkInHome();
  for (const name of ['master.key', 'master.key.new'])
    writeFileSync(home.file(name), randomBytes(32).toString('base64'));
  expect([await outcome(open()), keyFiles(home)]).toEqual([
    'wrong_master_key',
    ['master.key', 'master.key.new'],
  ]);
});
