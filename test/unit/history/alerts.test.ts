import { afterEach, expect, test, vi } from 'vitest';
import { ROOT } from '../../../lib/network/actor.ts';
import { handOut } from '../../../lib/network/certificates/hand-out.ts';
import { currentCertificate } from '../../../lib/network/certificates/stored.ts';
import { listAlerts, reviewAlerts } from '../../../lib/network/history/alerts.ts';
import { forgetOld } from '../../../lib/network/history/retention.ts';
import { changeUser } from '../../../lib/network/membership/manage-users.ts';
import { addRecord, deleteRecords } from '../../../lib/network/names/records.ts';
import { changeSettings } from '../../../lib/network/settings.ts';
import { readChanges } from '../../../lib/store/change.ts';
import { DAY } from '../../../lib/values/time.ts';
import { makeNetwork } from '../../harness/rules.ts';

afterEach(() => vi.useRealTimers());

test('a near expiry and a stuck converger each fire once, even if two servers look at once, and resolve once', async () => {
  const { network, db, user } = await makeNetwork();
  const { store } = network;
  await changeSettings(store, ROOT, { cert_days: 5, webhooks: ['http://receiver.invalid/'] });
  await handOut(network, ROOT, await currentCertificate(network, await user('alice')), 'crt');
  await changeUser(network, ROOT, 'alice', { expires: Date.now() + DAY });
  await db
    .updateTable('servers')
    .set({ lastSeen: Date.now() + DAY, trouble: 'dns: down' })
    .execute();
  const review = async () => {
    await Promise.all([reviewAlerts(store), reviewAlerts(store)]);
    const queued = await db.selectFrom('deliveries').select('body').execute();
    return queued
      .map(({ body }) => JSON.parse(body))
      .map(({ kind, state }) => `${kind} ${state}`)
      .sort();
  };
  const firing = ['certificate.expiring firing', 'converger.stuck firing', 'membership.expiring firing'];
  expect([await review(), await review()]).toEqual([firing, firing]);
  await changeUser(network, ROOT, 'alice', { extend: 30 * DAY });
  expect(await review()).toEqual([...firing, 'membership.expiring resolved']);
  expect((await listAlerts(db)).map(({ resolved }) => resolved !== null)).toEqual([false, false, true]);
});

test('a server that was away longer than the log is kept finds one entry that asks for a full comparison', async () => {
  const { network, db, user } = await makeNetwork();
  await user('alice');
  await addRecord(network, ROOT, { name: 'old', type: 'TXT', value: 'x' });
  await deleteRecords(network, ROOT, { name: 'old' });
  vi.setSystemTime(Date.now() + 2 * DAY);
  await user('bob');
  await forgetOld(network.store);
  expect((await readChanges(db, 1, 99)).map(({ change }) => change)).toMatchObject([
    {
      refresh: expect.arrayContaining(['wireguard', 'dns', 'firewall']),
      hosts: [],
      records: [{ name: 'old.mynet' }],
    },
    { hosts: [{ domain: 'pc.bob.mynet' }] },
  ]);
});

test('no later change is in the log while a slow transaction before it is still open', async () => {
  const { network, db, user } = await makeNetwork();
  let finish;
  const slow = network.store.commit(ROOT, 'slow', async (_tx, draft) => {
    draft.change.keys.push('slow');
    await new Promise((resolve) => (finish = resolve));
  });
  await expect.poll(() => finish).toBeDefined();
  const quick = user('quick');
  const overtook = await Promise.race([
    quick.then(() => true),
    new Promise((resolve) => setTimeout(resolve, 500, false)),
  ]);
  finish();
  await Promise.all([slow, quick]);
  expect([overtook, (await readChanges(db, 1, 9)).map(({ change }) => change.keys[0] === 'slow')]).toEqual([
    false,
    [true, false],
  ]);
});
