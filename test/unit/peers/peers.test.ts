import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { identify, ROOT } from '../../../lib/network/actor.ts';
import { currentCertificate } from '../../../lib/network/certificates/stored.ts';
import { searchPeers } from '../../../lib/network/find-peers.ts';
import { addUser, changeUser, deleteUser } from '../../../lib/network/membership/manage-users.ts';
import { addPeer } from '../../../lib/network/peers/add-peer.ts';
import { changePeer, deletePeer } from '../../../lib/network/peers/change-peer.ts';
import { checkToken, makeToken } from '../../../lib/network/users/page-token.ts';
import { dumpDatabase } from '../../../lib/store/dump.ts';
import { DAY } from '../../../lib/values/time.ts';
import { makeNetwork, outcome } from '../../harness/rules.ts';

afterEach(() => vi.useRealTimers());

describe('addresses', () => {
  test("a user's block holds .1 to .254 and then says that it is full", async () => {
    const { user, peer } = await makeNetwork();
    const addresses = [(await user('alice')).ipv4];
    for (let n = 2; n <= 254; n++) addresses.push((await peer('alice', `d${n}`)).ipv4);
    expect(addresses).toEqual(Array.from({ length: 254 }, (_, index) => `10.99.2.${index + 1}`));
    expect(await outcome(peer('alice', 'one-more'))).toBe('addresses_full');
  });

  test('a /22 is one pool that goes on past .254 and stops short of its broadcast address', async () => {
    const { peer } = await makeNetwork({ net: '192.168.8.0/22' });
    const addresses = [];
    for (let n = 0; n < 1020; n++) addresses.push((await peer('admin', `d${n}`)).ipv4);
    expect([addresses[0], addresses.at(-1), new Set(addresses).size]).toEqual([
      '192.168.8.3',
      '192.168.11.254',
      1020,
    ]);
    expect(await outcome(peer('admin', 'one-more'))).toBe('addresses_full');
  });

  test('a freed address is the last to be handed out again, the oldest first', async () => {
    const { network, peer } = await makeNetwork({ net: '10.0.0.0/29' });
    for (const name of ['a', 'b']) await peer('admin', name);
    for (const host of ['b', 'a']) await deletePeer(network, ROOT, { user: 'admin', host });
    const next = [];
    for (const name of ['c', 'd', 'e', 'f']) next.push((await peer('admin', name)).ipv4);
    expect(next).toEqual(['10.0.0.5', '10.0.0.6', '10.0.0.4', '10.0.0.3']);
  });

  test("a /20 has room for 15 users, and a deleted user's block is used again", async () => {
    const { network, user } = await makeNetwork({ net: '10.0.16.0/20' });
    for (let n = 2; n <= 15; n++) await user(`u${n}`);
    expect(await outcome(user('late'))).toBe('users_full');
    await deleteUser(network, ROOT, 'u5');
    expect((await user('late')).ipv4).toBe('10.0.21.2');
  });

  test('50 adds at once get distinct addresses, and of two with one name exactly one wins', async () => {
    const { peer } = await makeNetwork();
    const peers = await Promise.all(Array.from({ length: 50 }, (_, n) => peer('admin', `d${n}`)));
    expect(new Set(peers.flatMap(({ ipv4, ipv6 }) => [ipv4, ipv6])).size).toBe(100);
    expect((await Promise.all([1, 2].map(() => outcome(peer('admin', 'twin'))))).sort()).toEqual([
      'accepted',
      'name_taken',
    ]);
  });
});

describe('refusals', () => {
  test("a key in use, or the server's, is refused and leaves no trace", async () => {
    const { network, user, peer } = await makeNetwork();
    const alice = await user('alice');
    for (const pubkey of [alice.pubkey, network.server.pubkey]) {
      expect(await outcome(peer('admin', 'copy', { pubkey }))).toBe('key_taken');
      expect(await outcome(user('bob', 'pc', { pubkey }))).toBe('key_taken');
      expect(await outcome(changePeer(network, ROOT, { host: 'pc.admin.mynet' }, { pubkey }))).toBe(
        'key_taken',
      );
    }
    expect([(await peer('admin', 'copy')).ipv4, (await user('bob')).ipv4]).toEqual([
      '10.99.1.2',
      '10.99.3.1',
    ]);
  });

  test("a user cannot take the server's name, or one that clients look up by themselves", async () => {
    const { user } = await makeNetwork();
    expect(await outcome(user('hn', 'admin'))).toBe('name_taken');
    for (const name of ['wpad', 'isatap', 'localhost'])
      expect(await outcome(user(name))).toBe('name_reserved');
  });

  test('the last admin device cannot be deleted, disabled, demoted or set to expire', async () => {
    const { network, user } = await makeNetwork();
    const ref = { host: 'pc.admin.mynet' };
    const expires = Date.now() + DAY;
    const attempts = [
      () => deletePeer(network, ROOT, ref),
      () => deleteUser(network, ROOT, 'admin'),
      ...[{ disabled: true }, { role: 'member' }, { expires }].map(
        (changes) => () => changePeer(network, ROOT, ref, changes),
      ),
      ...[{ disabled: true }, { expires }].map(
        (changes) => () => changeUser(network, ROOT, 'admin', changes),
      ),
    ];
    await user('temp', 'pc', { role: 'admin', expires });
    for (const attempt of attempts) expect(await outcome(attempt)).toBe('last_admin');
    await user('second', 'pc', { role: 'admin' });
    expect(await outcome(attempts[0])).toBe('accepted');
  });

  test("a member device can neither grant admin nor touch its user's admin device", async () => {
    const { network, peer, as } = await makeNetwork();
    const phone = await as(await peer('admin', 'phone'));
    expect(await outcome(addPeer(network, phone, { name: 'x', role: 'admin' }))).toBe('not_admin');
    expect(await outcome(changePeer(network, phone, { host: 'phone' }, { role: 'admin' }))).toBe('not_admin');
    expect(await outcome(deletePeer(network, phone, { host: 'pc' }))).toBe('not_admin');
    for (const changes of [{ rekey: true }, { name: 'y' }, { disabled: true }, { role: 'host' }]) {
      expect(await outcome(changePeer(network, phone, { host: 'pc' }, changes))).toBe('not_admin');
    }
  });

  test('a member cannot undo what an admin decided: a quota, a disabled device or an expiry', async () => {
    const { network, user, peer, as } = await makeNetwork();
    const expires = Date.now() + DAY;
    const guest = await as(await user('guest', 'pc', { expires }));
    await peer('guest', 'lasting');
    await changePeer(network, ROOT, { host: 'lasting.guest.mynet' }, { disabled: true });
    await changeUser(network, ROOT, 'guest', { quota: 3 });

    expect(await outcome(changePeer(network, guest, { host: 'lasting' }, { disabled: false }))).toBe(
      'not_admin',
    );
    expect(await outcome(changePeer(network, guest, { host: 'lasting' }, { rekey: true }))).toBe(
      'outlasts_caller',
    );
    expect((await addPeer(network, guest, { name: 'heir' })).value.peer.expires).toBe(expires);
    expect(await outcome(addPeer(network, guest, { name: 'fourth' }))).toBe('quota_reached');
  });
});

describe('identity', () => {
  test("the server's address and unused ones are nobody; an expired device is refused by the clock alone", async () => {
    const { db, network, user } = await makeNetwork();
    const guest = await user('guest', 'pc', { expires: Date.now() + DAY });
    for (const address of [network.server.ipv4, network.server.ipv6, '10.99.2.9'])
      expect(await outcome(identify(db, address))).toBe('unknown_device');
    expect((await identify(db, guest.ipv6)).name).toBe('pc.guest.mynet');
    vi.setSystemTime(Date.now() + DAY);
    expect(await outcome(identify(db, guest.ipv4))).toBe('device_expired');
  });

  test('a token ends with time, and gives the next holder of the address nothing, even with the same name and key', async () => {
    const { network, peer } = await makeNetwork({ net: '10.0.0.0/29' });
    for (const name of ['a', 'b', 'c']) await peer('admin', name);
    const old = await peer('admin', 'd');
    const token = makeToken(network.vault, old);
    const certificate = await currentCertificate(network, old);
    await deletePeer(network, ROOT, { host: old.domain });
    const heir = await peer('admin', 'd', { pubkey: old.pubkey });

    expect(heir.ipv4).toBe(old.ipv4);
    expect(await outcome(() => checkToken(network.vault, heir, token))).toBe('bad_token');
    expect((await currentCertificate(network, heir)).serial).not.toBe(certificate.serial);
    expect(await outcome(() => checkToken(network.vault, old, token))).toBe('accepted');
    vi.setSystemTime(Date.now() + DAY);
    expect(await outcome(() => checkToken(network.vault, old, token))).toBe('bad_token');
  });
});

test('the database holds no key in the clear', async () => {
  const { network, folder } = await makeNetwork();
  const { peer, config } = (await addUser(network, ROOT, { user: 'alice' }, { name: 'pc' })).value;
  await currentCertificate(network, peer);
  const stored =
    JSON.stringify(await dumpDatabase(network.store.db)) +
    readdirSync(folder)
      .map((file) => readFileSync(join(folder, file), 'latin1'))
      .join();
  const secrets = [...config.matchAll(/^(?:Private|Preshared)Key = (.*)/gm)].map((match) => match[1]);
  expect([stored.includes(peer.pubkey), secrets.length]).toEqual([true, 2]);
  for (const secret of [...secrets, network.vault.open(network.server.privateKey), 'PRIVATE KEY'])
    expect(stored.includes(secret)).toBe(false);
});

test('paging visits every device once, and a search takes % literally', async () => {
  const { db, user, peer } = await makeNetwork();
  for (const name of ['a', 'a-b', 'ab']) {
    await user(name);
    await peer(name, 'tv');
  }
  const seen = [];
  for (
    let page = { next: undefined };
    page.next !== null;
    seen.push(...page.rows.map(({ domain }) => domain))
  )
    page = await searchPeers(db, { limit: 2, after: page.next });
  expect(seen).toEqual(
    ['pc.a', 'tv.a', 'pc.a-b', 'tv.a-b', 'pc.ab', 'tv.ab', 'pc.admin'].map((name) => `${name}.mynet`),
  );
  expect((await searchPeers(db, { limit: 9, q: '%' })).rows).toEqual([]);
  expect((await searchPeers(db, { limit: 9, q: ' TV.A-' })).rows).toHaveLength(1);
});
