import { afterEach, expect, test, vi } from 'vitest';
import { PeerViews } from '../../../lib/http/peer-view.ts';
import { ROOT, selectPeers } from '../../../lib/network/actor.ts';
import { changePeer } from '../../../lib/network/peers/change-peer.ts';
import { changeSettings } from '../../../lib/network/settings.ts';
import { checkKeyAge } from '../../../lib/observe/health/key-age.ts';
import { DAY, HOUR } from '../../../lib/values/time.ts';
import { makeNetwork } from '../../harness/rules.ts';

afterEach(() => vi.useRealTimers());

test('a key is due after the set number of days, until it is replaced, and never while the setting is off', async () => {
  const { network, db, peer } = await makeNetwork();
  const views = new PeerViews(network, { recent: async () => new Map() });
  const due = async () =>
    (await views.list(ROOT, await selectPeers(db).orderBy('domain').execute())).peers
      .filter(({ keyDue }) => keyDue)
      .map(({ name, state }) => `${name} ${state}`);
  const tv = await peer('admin', 'tv');
  vi.setSystemTime(Date.now() + 90 * DAY - HOUR);
  expect([await due(), await checkKeyAge(db)]).toEqual([[], []]);
  await changeSettings(network.store, ROOT, { key_days: 90 });
  expect([await due(), (await checkKeyAge(db))[0].severity]).toEqual([[], 'ok']);

  vi.setSystemTime(Date.now() + 2 * HOUR);
  await changePeer(network, ROOT, { host: tv.domain }, { name: 'screen' });
  expect(await due()).toEqual(['pc active', 'screen active']);
  await changePeer(network, ROOT, { host: 'screen.admin.mynet' }, { rekey: true });
  expect(await due()).toEqual(['pc active']);
  expect(await checkKeyAge(db)).toMatchObject([
    { severity: 'warning', message: '1 device has a key older than 90 days: pc.admin.mynet.' },
  ]);
});
