import { afterEach, expect, test, vi } from 'vitest';
import { ROOT } from '../../../lib/network/actor.ts';
import { forgetOld } from '../../../lib/network/history/retention.ts';
import {
  readTraffic,
  recordTraffic,
  resetCounters,
  totalTraffic,
} from '../../../lib/network/history/traffic.ts';
import { changeSettings } from '../../../lib/network/settings.ts';
import { DAY } from '../../../lib/values/time.ts';
import { makeNetwork } from '../../harness/rules.ts';

afterEach(() => vi.useRealTimers());

test('daily traffic stays right across counter resets, and old days go by the setting', async () => {
  const {
    network: { store },
    db,
    user,
  } = await makeNetwork();
  const peer = await user('alice');
  const read = (rx) =>
    recordTraffic(store, 'hn', new Map([[peer.pubkey, { rx, tx: rx * 2, lastHandshake: 1 }]]));
  const days = async () => (await readTraffic(db, peer.id, DAY, 3)).map(({ rx }) => rx);

  vi.setSystemTime(Date.now());
  for (const counter of [100, 100, 150, 30]) await read(counter);
  vi.setSystemTime(Date.now() + 2 * DAY);
  await read(40);
  await resetCounters(store, 'hn');
  await read(500);
  expect(await days()).toEqual([180, 0, 510]);

  await changeSettings(store, ROOT, { traffic_days: 1 });
  await forgetOld(store);
  expect(await days()).toEqual([0, 0, 510]);
  expect(await totalTraffic(db)).toEqual({ rx: 690, tx: 1380 });
});
