import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { Convergers } from '../../../lib/converge/convergers.ts';
import { ROOT } from '../../../lib/network/actor.ts';
import { addPeer } from '../../../lib/network/peers/add-peer.ts';
import { emptyChange, readChanges } from '../../../lib/store/change.ts';
import { MINUTE } from '../../../lib/values/time.ts';
import { makeNetwork } from '../../harness/rules.ts';

/** A target that notes the hosts of each batch, after doing whatever `before` does. */
function recorder(name) {
  const target = {
    name,
    batches: [],
    before: async () => {},
    concerns: (change) => change.hosts.length > 0,
    compare: async () => emptyChange(),
    async apply(change) {
      await target.before();
      target.batches.push(change.hosts.map(({ domain }) => domain.split('.')[0]));
    },
  };
  return target;
}

async function setUp() {
  const { network, db } = await makeNetwork();
  const [wireguard, dns] = [recorder('wireguard'), recorder('dns')];
  const convergers = await new Convergers(network.store, 'hn').attach([wireguard, dns]);
  await convergers.compare();
  return {
    network,
    db,
    wireguard,
    dns,
    convergers,
    add: (name) => addPeer(network, ROOT, { user: 'admin', name }),
  };
}

test('changes that arrive while one is being applied go as one batch', async () => {
  const { wireguard, dns, add } = await setUp();
  await add('first');
  wireguard.batches.length = 0;
  let release;
  wireguard.before = () => (release ? undefined : new Promise((resolve) => (release = resolve)));
  const adds = [add('a')];
  await expect.poll(() => release).toBeDefined();
  adds.push(add('b'), add('c'), add('d'));
  await expect.poll(() => dns.batches.flat()).toContain('d');
  release();
  expect((await Promise.all(adds)).flatMap(({ pending }) => pending)).toEqual([]);
  expect(wireguard.batches).toEqual([['a'], ['b', 'c', 'd']]);
});

test('a failing subsystem is named as pending, keeps its part of the log, and catches up after a restart', async () => {
  const { network, db, wireguard, dns, convergers, add } = await setUp();
  await add('first');
  dns.before = () => Promise.reject(new Error('down'));
  expect((await add('late')).pending).toEqual(['dns']);
  expect(wireguard.batches.at(-1)).toEqual(['late']);
  await convergers.saveCursors();
  expect(await readChanges(db, 0, 9)).toHaveLength(1);

  const again = [recorder('wireguard'), recorder('dns')];
  const restarted = await new Convergers(network.store, 'hn').attach(again);
  await restarted.compare();
  await expect.poll(() => again.map(({ batches }) => batches)).toEqual([[], [['late']]]);
  await restarted.saveCursors();
  expect(await readChanges(db, 0, 9)).toEqual([]);
});

test('a slow full comparison holds up no change', async () => {
  const { dns, convergers, add } = await setUp();
  dns.compare = () => new Promise(() => {});
  void convergers.compare();
  expect((await add('quick')).pending).toEqual([]);
});

const manyHosts = (count) => ({
  ...emptyChange(),
  hosts: Array.from({ length: count }, (_, n) => ({ domain: `lost${n}` })),
});

test('a large repair takes turns with new changes, and is not found and made a second time', async () => {
  const { dns, convergers, add } = await setUp();
  const repaired = () => dns.batches.flat().filter((name) => name.startsWith('lost'));
  dns.compare = async () => manyHosts(repaired().length < 20_000 ? 20_000 : 0);
  dns.before = () => sleep(10);
  await convergers.compare();
  await convergers.compare();
  expect((await add('quick')).pending).toEqual([]);
  expect(repaired().length).toBeLessThan(20_000);
  await expect.poll(() => convergers.get('dns').settled).toBe(true);
  expect(repaired()).toHaveLength(20_000);
});

test('a routine comparison may build on the last, but not after an event, a failed repair or an hour', async () => {
  const { dns, convergers } = await setUp();
  const converger = convergers.get('dns');
  const rounds = [];
  dns.compare = async ({ full, pace }) => (
    rounds.push([full, pace.hurry]),
    manyHosts(rounds.length === 3 ? 1 : 0)
  );
  await converger.check();
  await converger.compare();
  dns.before = () => Promise.reject(new Error('down'));
  await converger.check();
  await expect.poll(() => converger.failure).toBe('down');
  await converger.check();
  const later = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 61 * MINUTE);
  await converger.check().finally(() => later.mockRestore());
  expect(rounds).toEqual([
    [false, false],
    [true, true],
    [false, false],
    [true, false],
    [true, false],
  ]);
});

test('the comparison after one that failed is a full one', async () => {
  const { dns, convergers } = await setUp();
  const converger = convergers.get('dns');
  const rounds = [];
  dns.compare = async ({ full }) => {
    if (rounds.push(full) === 1) throw new Error('cut short');
    return emptyChange();
  };
  for (let round = 0; round < 3; round++) await converger.check();
  await converger.stop();
  expect(rounds).toEqual([false, true, false]);
});
