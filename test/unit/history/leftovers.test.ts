import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { describeRules, listRules } from '../../../lib/network/access/rules.ts';
import { ROOT } from '../../../lib/network/actor.ts';
import { removeLeftovers } from '../../../lib/network/history/leftovers/remove-leftovers.ts';
import { listInvites } from '../../../lib/network/membership/invites.ts';
import { listRecords } from '../../../lib/network/names/records.ts';
import { readPlan } from '../../../lib/network/network.ts';
import { dumpDatabase, loadDump } from '../../../lib/store/dump.ts';
import { MIGRATIONS } from '../../../lib/store/migrate.ts';
import { openDatabase } from '../../../lib/store/open.ts';
import { Store } from '../../../lib/store/store.ts';
import { emptyDatabase } from '../../harness/rules.ts';

async function openOldHome() {
  const dump = JSON.parse(
    readFileSync(new URL('../../fixtures/leftovers/database.json', import.meta.url), 'utf8'),
  );
  const location = await emptyDatabase();
  const old = await openDatabase(location, MIGRATIONS.slice(0, dump.format));
  await loadDump(old, dump).finally(() => old.destroy());
  const db = await openDatabase(location);
  onTestFinished(() => db.destroy());
  const plan = await readPlan(db);
  return { db, start: () => removeLeftovers({ store: new Store(db), plan }) };
}

async function grantsIn(db) {
  const rules = await describeRules(db, await listRules(db, ROOT));
  return [
    ...rules.map(({ from, to }) => `rule ${from} to ${to}`),
    ...(await listRecords(db, ROOT)).map(({ name }) => `record ${name}`),
    ...(await listInvites(db)).map(({ user }) => `invite ${user}`),
  ].sort();
}

const LEFTOVERS = [
  // The site "office" was deleted, and "customer" has its range.
  'rule alice to 192.168.1.0/24',
  'rule 192.168.1.20/32 to pc.alice.mynet',
  'record printer.mynet',
  'record gateway.mynet',
  // "depot" gave up half of its range, and "lab" was deleted.
  'rule alice to 192.168.8.0/23',
  'record scale.depot.mynet',
  'rule 172.30.0.0/16 to pc.bob.mynet',
  // The user "carol" was deleted.
  'rule 10.99.8.0/24 to pc.alice.mynet',
  'record mail.mynet',
  // The device "nas.bob" was deleted and added again, and the record "shop.alice" gave way to a device.
  'record files.mynet',
  'record wiki.mynet',
  'record *.apps.alice.mynet',
  'record store.mynet',
  'invite paused',
  'invite by-deleted',
  'invite by-demoted',
  'invite by-rekeyed',
];

const MEANT = [
  // A wider area, the server's LAN and the internet.
  'rule bob to 192.168.0.0/16',
  'rule alice to 172.20.0.0/24',
  'rule lan:172.20.0.0/24 to pc.alice.mynet',
  'rule alice to 203.0.113.0/24',
  'record router.mynet',
  'record docs.mynet',
  // Made for the newcomers, or ahead of a device that never came.
  'rule bob to 192.168.1.30/32',
  'record scanner.mynet',
  'record backup.mynet',
  'record planned.mynet',
  // In the range that "depot" kept, and for a device that left carol in time.
  'record till.depot.mynet',
  'rule alice to 10.99.8.2/32',
  // It followed a rename to a deleted device's name; and a record whose target was replaced by another record.
  'record blog.mynet',
  'record home.mynet',
  'record site.alice.mynet',
  'invite by-root',
  'invite by-renamed',
];

test('a start removes what an earlier version left behind, keeps what an admin meant, and says why', async () => {
  const { db, start } = await openOldHome();
  expect(await grantsIn(db)).toEqual([...LEFTOVERS, ...MEANT].sort());
  // As two servers would.
  const counts = await Promise.all([start(), start()]);
  expect(await grantsIn(db)).toEqual([...MEANT, 'rule alice to 192.168.8.0/24'].sort());

  const entries = await db.selectFrom('audit').selectAll().where('action', '=', 'leftover.delete').execute();
  expect([entries.length, counts[0] + counts[1]]).toEqual([LEFTOVERS.length, LEFTOVERS.length]);
  expect(entries.find(({ subject }) => subject === 'printer.mynet').detail).toMatch(
    /^record A 192.168.1.20; it should have ended with site.delete office at 20/,
  );
  const { tables } = await dumpDatabase(db);
  expect(tables.certificates.find(({ names }) => names === '["wiki.mynet"]').revoked).not.toBeNull();
  expect(tables.invites.find(({ user }) => user === 'by-renamed').madeBy).toBe(
    tables.peers.find(({ domain }) => domain === 'laptop.admin.mynet').id,
  );
  expect(tables.changes.map(({ body }) => body).join()).toMatch(/"firewall".*printer\.mynet/);

  expect(await start()).toBe(0);
  expect((await dumpDatabase(db)).tables).toEqual(tables);
});

test('without the audit trail, only what the rows themselves prove is removed', async () => {
  const { db, start } = await openOldHome();
  await db.deleteFrom('audit').execute();
  await start();
  const proven = ['record files.mynet', 'rule 172.30.0.0/16 to pc.bob.mynet'];
  expect(await grantsIn(db)).toEqual([...LEFTOVERS, ...MEANT].filter((it) => !proven.includes(it)).sort());
});
