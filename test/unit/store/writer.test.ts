import { expect, test } from 'vitest';
import { makeNetwork } from '../../harness/rules.ts';

test('of writes that share a commit, one that fails undoes only itself', async () => {
  const { network, db } = await makeNetwork();
  const put = (key) => (tx) => tx.insertInto('settings').values({ key, value: '1' }).execute();
  const outcomes = await Promise.allSettled(
    [
      put('x1'),
      (tx) => put('x2')(tx).then(() => Promise.reject(new Error('refused'))),
      (tx) => put('x3')(tx).then(() => put('x1')(tx)),
      put('x4'),
    ].map((work) => network.store.write(work)),
  );
  expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'rejected', 'fulfilled']);
  expect(
    await db.selectFrom('settings').select('key').where('key', 'like', 'x_').orderBy('key').execute(),
  ).toEqual([{ key: 'x1' }, { key: 'x4' }]);
});

test('a commit that changed nothing succeeds and leaves no audit entry', async () => {
  const { network, db } = await makeNetwork();
  const commit = (action, unchanged) =>
    network.store.commit({ name: 'pc.bob', address: null }, action, async (_tx, draft) => {
      draft.unchanged = unchanged;
      return action;
    });
  expect(await commit('test.same', true)).toEqual({ value: 'test.same', pending: [] });
  await commit('test.other', false);
  expect(await db.selectFrom('audit').select('action').where('actor', '=', 'pc.bob').execute()).toEqual([
    { action: 'test.other' },
  ]);
});
