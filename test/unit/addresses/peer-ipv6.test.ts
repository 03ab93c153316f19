import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readWg } from '../../../lib/import/wg.ts';
import { addRule, listRules } from '../../../lib/network/access/rules.ts';
import { identify, ROOT } from '../../../lib/network/actor.ts';
import { importInto } from '../../../lib/network/import/import-network.ts';
import { bypassOf } from '../../../lib/network/peers/bypass.ts';
import { changePeer, deletePeer } from '../../../lib/network/peers/change-peer.ts';
import { Configs } from '../../../lib/network/peers/config.ts';
import { changeSettings } from '../../../lib/network/settings.ts';
import { makeKeyPair } from '../../../lib/values/key.ts';
import { makeNetwork, outcome } from '../../harness/rules.ts';

async function setUp(founding) {
  const made = await makeNetwork(founding);
  const { network, db } = made;
  await db.updateTable('servers').set({ endpointAddresses: '198.51.100.1' }).execute();
  await changeSettings(network.store, ROOT, { egress: 'on' });
  return {
    ...made,
    set: async ({ pubkey }, changes, actor = ROOT) =>
      (await changePeer(network, actor, { pubkey }, changes)).value,
    configs: () => Configs.read(db, network),
    async importPeer(allowedIps) {
      const file = `[Interface]\nPrivateKey = ${network.vault.open(network.server.privateKey)}\nAddress = 10.99.0.1/24\n[Peer]\nPublicKey = ${makeKeyPair().publicKey}\nAllowedIPs = ${allowedIps}\n`;
      const assignments = { owners: new Map(), admins: [] };
      return (await importInto(network, readWg(Buffer.from(file)), assignments, false)).peers[0];
    },
  };
}

const linesOf = (config) => config.match(/^(Address|AllowedIPs) = .*/gm).join('\n');

test('after any changes, a config has IPv6 just when it should, and is outdated just when it differs', async () => {
  const { user, set, configs } = await setUp();
  const change = fc.record(
    {
      ipv6: fc.boolean(),
      profile: fc.constantFrom('split', 'full'),
      bypass: fc.subarray(['192.168.1.0/24', '2001:db8::/32']),
      name: fc.constantFrom('one', 'two'),
      applied: fc.constant(true),
    },
    { requiredKeys: ['name'] },
  );
  let count = 0;
  await fc.assert(
    fc.asyncProperty(fc.boolean(), fc.array(change, { maxLength: 5 }), async (on, changes) => {
      let peer = await user(`user${++count}`, 'pc', { ipv6: on });
      const own = `fd00:1::${peer.ipv4.split('.').slice(2).join(':')}`;
      let [given, targets] = [(await configs()).render(peer), []];
      for (const { bypass, ...rest } of changes) {
        ({ peer } = await set(peer, {
          ...rest,
          bypass: bypass?.map((target) => ({ target, ranges: [target] })),
        }));
        [on, targets] = [rest.ipv6 ?? on, bypass ?? targets];
        const now = await configs();
        if (rest.applied) given = now.render(peer);
        expect([peer.ipv6, linesOf(now.render(peer)).includes(':')]).toEqual([on ? own : null, on]);
        expect(bypassOf(peer).map(({ target }) => target)).toEqual(targets);
        expect(now.isOutdated(peer)).toBe(given !== now.render(peer));
      }
    }),
    { numRuns: 25 },
  );
});

test('in a network without IPv6, a full tunnel keeps ::/0 until the device turns IPv6 off', async () => {
  const { user, set, configs } = await setUp({ ipv6: null });
  const peer = await user('bob', 'pc', { profile: 'full' });
  expect((await configs()).render(peer)).toContain('AllowedIPs = 0.0.0.0/0, ::/0\n');
  expect((await set(peer, { ipv6: false })).config).toContain('AllowedIPs = 0.0.0.0/0\n');
  expect(await set(peer, { ipv6: true })).toMatchObject({
    peer: { ipv6: null },
    config: expect.stringContaining('::/0'),
  });
});

test("an imported address in another's slot is set aside through a move, and comes back", async () => {
  const { peer: add, set, configs, importPeer } = await setUp({ net: '10.99.0.0/24' });
  const peer = await importPeer('10.99.0.50/32, fd00:1::3/128');
  const { peer: off } = await set(peer, { ipv6: false, owner: 'bob' });
  expect((await configs()).isOutdated(off)).toBe(true);
  expect((await add('bob', 'next')).ipv6).toBe('fd00:1::4');
  expect(await outcome(importPeer('10.99.0.60/32, fd00:1::3/128'))).toBe('address_taken');
  const { peer: on } = await set(peer, { ipv6: true });
  expect([on.ipv6, (await configs()).isOutdated(on)]).toEqual(['fd00:1::3', false]);
});

test('a device imported without an address gets a free one on request', async () => {
  const { set, configs, importPeer } = await setUp({ net: '10.99.0.0/24' });
  await importPeer('10.99.0.50/32, fd00:1::51/128');
  const { peer, config } = await set(await importPeer('10.99.0.52/32'), { ipv6: true });
  expect([config.includes('fd00:1::52/128'), (await configs()).isOutdated(peer)]).toEqual([true, true]);
  expect((await set(await importPeer('10.99.0.51/32'), { ipv6: true })).peer.ipv6).toBe('fd00:1::3');
});

test('a rule for the address that is set aside ends with the device', async () => {
  const { network, db, user, set } = await setUp();
  const peer = await user('bob');
  await addRule(network, ROOT, { from: peer.ipv6, to: 'admin' });
  await set(peer, { ipv6: false });
  expect(await listRules(db, ROOT)).toHaveLength(1);
  await deletePeer(network, ROOT, { pubkey: peer.pubkey });
  expect(await listRules(db, ROOT)).toEqual([]);
});

test('a device cannot take away the address that it calls from', async () => {
  const { db, user, set } = await setUp();
  const peer = await user('bob');
  expect(await outcome(set(peer, { ipv6: false }, await identify(db, peer.ipv6)))).toBe('calling_device');
  expect(await outcome(set(peer, { ipv6: false }, await identify(db, peer.ipv4)))).toBe('accepted');
  expect(await outcome(identify(db, peer.ipv6))).toBe('unknown_device');
});
