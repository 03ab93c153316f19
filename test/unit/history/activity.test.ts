import { expect, test } from 'vitest';
import { recordActivity } from '../../../lib/network/history/activity.ts';
import { makeNetwork } from '../../harness/rules.ts';

test("a flood of connections pushes only its own user's rows out of the activity log", async () => {
  const { network, db } = await makeNetwork();
  let id = 1000;
  const connections = (user, count) =>
    Array.from({ length: count }, () => ({
      ...{ id: `${id++}`, time: id, user, device: `pc.${user}.mynet`, destination: '10.99.0.9', name: null },
      ...{ protocol: 'tcp', port: 80, sent: 0, received: 0 },
    }));
  const record = async (...lists) => {
    await recordActivity(network.store, lists.flat(), { activity_rows: 60 });
    const rows = await db.selectFrom('activity').select('user').execute();
    return rows.reduce((counts, { user }) => ({ ...counts, [user]: (counts[user] ?? 0) + 1 }), {});
  };
  await record(connections('alice', 25));
  expect(await record(connections('bob', 5), connections('mallory', 500))).toEqual({
    alice: 25,
    bob: 5,
    mallory: 30,
  });
  expect(await record(connections('bob', 100))).toEqual({ alice: 20, bob: 20, mallory: 20 });
});
