// Nothing that a device hands out outranks it or outlasts it. test/lab/http/who-is-refused.test.ts holds the same for each route.
import { X509Certificate } from 'node:crypto';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { certificateTarget } from '../../../lib/converge/certificates/certificates.ts';
import { saveGroup } from '../../../lib/network/access/groups.ts';
import { ROOT } from '../../../lib/network/actor.ts';
import { changeAccount, createAccount } from '../../../lib/network/certificates/acme/accounts.ts';
import { createOrder, finalizeOrder } from '../../../lib/network/certificates/acme/orders.ts';
import { handOut } from '../../../lib/network/certificates/hand-out.ts';
import { expiringCertificates, revokeCertificate } from '../../../lib/network/certificates/inventory.ts';
import { reissue, signKey } from '../../../lib/network/certificates/requests.ts';
import {
  currentCertificate,
  ensureCertificates,
  readStoredCertificate,
} from '../../../lib/network/certificates/stored.ts';
import { acceptInvite, addInvite, openInvite } from '../../../lib/network/membership/invites.ts';
import { addUser, changeUser } from '../../../lib/network/membership/manage-users.ts';
import { addPeer } from '../../../lib/network/peers/add-peer.ts';
import { changePeer, deletePeer } from '../../../lib/network/peers/change-peer.ts';
import { addSite, changeSite } from '../../../lib/network/sites/sites.ts';
import { enrol } from '../../../lib/network/users/two-factor.ts';
import { makeKey } from '../../../lib/pki/keys.ts';
import { DAY, HOUR, MINUTE } from '../../../lib/values/time.ts';
import { makeNetwork, outcome } from '../../harness/rules.ts';

afterEach(() => vi.useRealTimers());

/** Certificates count whole seconds. */
const later = (time) => Math.floor((Date.now() + time) / 1000) * 1000;
const endOf = ({ pem }) => Date.parse(new X509Certificate(pem).validTo);

describe('an admin device that expires', () => {
  async function withContractor() {
    const made = await makeNetwork();
    const end = later(HOUR);
    const device = await made.user('temp', 'pc', { role: 'admin', expires: end });
    return { ...made, end, contractor: { ...(await made.as(device)), everyone: true } };
  }

  test('adds only devices that end with it, by itself or by an invite', async () => {
    const { network, contractor, end } = await withContractor();
    const { invite, token } = (await addInvite(network, contractor, { user: 'carol', role: 'admin' })).value;
    const added = [
      await addPeer(network, contractor, { user: 'admin', name: 'a' }),
      await addPeer(network, contractor, { user: 'temp', name: 'b', expires: null }),
      await addUser(network, contractor, { user: 'bob' }, { name: 'c', role: 'admin' }),
      await acceptInvite(network, '192.0.2.1', token, { name: 'd' }),
    ];
    expect([invite, ...added.map(({ value }) => value.peer)].map(({ expires }) => expires)).toEqual(
      Array(5).fill(end),
    );
    const add = (expires) => outcome(addPeer(network, contractor, { user: 'bob', name: 'e', expires }));
    expect([await add(end + 1), await add(end - 1)]).toEqual(['outlasts_caller', 'accepted']);
  });

  test("cannot escape its user's expiry by an extension or a move", async () => {
    const { network, as } = await makeNetwork();
    const user = { user: 'temp', expires: later(HOUR) };
    const { peer } = (await addUser(network, ROOT, user, { name: 'pc', role: 'admin' })).value;
    const caller = { ...(await as(peer)), everyone: true };
    expect([
      await outcome(changeUser(network, caller, 'temp', { extend: DAY })),
      await outcome(changePeer(network, caller, { host: peer.domain }, { owner: 'admin', name: 'mine' })),
    ]).toEqual(['outlasts_caller', 'outlasts_caller']);
    expect((await addPeer(network, caller, { user: 'admin', name: 'x' })).value.peer.expires).toBe(
      user.expires,
    );
  });

  test('can still take away from a device that lasts longer, but cannot give it back', async () => {
    const { network, contractor, user } = await withContractor();
    const { domain: host } = await user('bob');
    const change = (changes) => outcome(changePeer(network, contractor, { host }, changes));
    for (const changes of [{ role: 'host' }, { expires: later(DAY) }, { disabled: true }])
      expect(await change(changes)).toBe('accepted');
    for (const changes of [{ role: 'member' }, { extend: DAY }, { disabled: false }, { exempt: true }])
      expect(await change(changes)).toBe('outlasts_caller');
    const changeBob = (disabled) => outcome(changeUser(network, contractor, 'bob', { disabled }));
    expect([await changeBob(true), await changeBob(false)]).toEqual(['accepted', 'outlasts_caller']);
    expect(await outcome(deletePeer(network, contractor, { host }))).toBe('accepted');
  });

  test('leaves an invite that works only while it does, though its expiry deletes nothing', async () => {
    const { network, db, contractor, end } = await withContractor();
    const { token } = (await addInvite(network, contractor, { user: 'carol' })).value;
    const setEnd = (expires) => changePeer(network, ROOT, { host: contractor.name }, { expires });
    await setEnd(later(MINUTE));
    vi.setSystemTime(later(2 * MINUTE));
    expect(await outcome(openInvite(db, token))).toBe('bad_invite');
    await setEnd(end);
    expect(await outcome(openInvite(db, token))).toBe('accepted');
  });
});

test('a change to the routing of a longer-lived device does not reply with its preshared key', async () => {
  const { network, user, peer, as } = await makeNetwork();
  const owner = await as(await user('alice'));
  const guest = await as(await peer('alice', 'guest', { expires: later(HOUR) }));
  const config = async (actor, dns) =>
    (await changePeer(network, actor, { host: 'pc' }, { dns })).value.config;
  expect(await config(guest, false)).toBeUndefined();
  expect(await config(owner, true)).toContain('PresharedKey');
});

test('of the devices of a user, the one that ranks highest and then lasts longest sets up two-factor', async () => {
  const { network, user, peer, as } = await makeNetwork();
  const tryOn = async (device) => outcome(enrol(network, await as(device), device));
  const lasting = await user('alice');
  const guest = await peer('alice', 'guest', { expires: later(HOUR) });
  expect([await tryOn(guest), await tryOn(lasting)]).toEqual(['outlasts_caller', 'accepted']);
  const admin = await peer('alice', 'work', { role: 'admin', expires: later(HOUR) });
  expect([await tryOn(lasting), await tryOn(admin)]).toEqual(['not_admin', 'accepted']);
});

describe('certificates', () => {
  test('end with their device, whichever way they are got', async () => {
    const { network, user, as } = await makeNetwork();
    const expires = later(HOUR);
    const guest = await user('guest', 'pc', { expires });
    const [actor, { spki }, names] = [await as(guest), await makeKey(), [guest.domain]];
    const account = await createAccount(network.store, actor, guest, { jwk: '{}', thumbprint: 'x' }, []);
    const order = await createOrder(network.store, guest, account, [{ type: 'dns', value: guest.domain }]);
    const csr = { spki, names, commonNames: [] };
    const { serial } = await finalizeOrder(network, actor, guest, account, order.id, csr);
    const byAcme = network.store.db.selectFrom('certificates').selectAll().where('serial', '=', serial);
    const certificates = [
      await currentCertificate(network, guest),
      await reissue(network, actor, guest, 'p256'),
      await signKey(network, actor, guest, { spki, names, source: 'csr' }),
      await byAcme.executeTakeFirst(),
    ];
    expect(certificates.map(endOf)).toEqual(Array(4).fill(expires));
  });

  test('that end with their device are not renewed or warned of, until the device is extended', async () => {
    const { network, db, user } = await makeNetwork();
    const guest = await user('guest', 'pc', { expires: later(3 * DAY) });
    const first = await currentCertificate(network, guest);
    await handOut(network, ROOT, first, 'crt');
    const target = certificateTarget(network);
    const compare = () => target.compare({ full: true, pace: { breathe() {} } });
    for (const step of [2.5 * DAY, DAY]) {
      vi.setSystemTime(later(step));
      expect([(await compare()).hosts, await expiringCertificates(db, ROOT)]).toEqual([[], []]);
    }
    const expires = later(10 * DAY);
    await changePeer(network, ROOT, { host: guest.domain }, { expires });
    await target.apply(await compare());
    const renewed = await readStoredCertificate(db, guest.id);
    expect([endOf(renewed), renewed.keyHash]).toEqual([expires, first.keyHash]);
  });

  test('from before an expiry was set are replaced if unused, and otherwise keep their key from the device', async () => {
    const { network, user, as } = await makeNetwork();
    const [unused, used] = [await user('a'), await user('b')];
    await handOut(network, ROOT, await currentCertificate(network, used), 'crt');
    const expires = later(HOUR);
    for (const name of ['a', 'b']) await changeUser(network, ROOT, name, { expires });
    const getKey = async (device, actor) =>
      outcome(
        handOut(network, actor ?? (await as(device)), await currentCertificate(network, device), 'key'),
      );

    expect(endOf(await currentCertificate(network, unused))).toBe(expires);
    expect([await getKey(unused), await getKey(used), await getKey(used, ROOT)]).toEqual([
      'accepted',
      'outlasts_caller',
      'accepted',
    ]);
    await reissue(network, await as(used), used, 'p256');
    expect(await getKey(used)).toBe('accepted');
  });

  test('from before an expiry was set still give their key to a device that has fetched it, and to no other', async () => {
    const { network, user, peer, as } = await makeNetwork();
    const [nas, phone] = [await user('bob', 'nas'), await peer('bob', 'phone')];
    const get = async (device, part) =>
      outcome(handOut(network, await as(device), await currentCertificate(network, nas), part));
    for (const part of ['crt', 'key']) await get(nas, part);
    await changeUser(network, ROOT, 'bob', { expires: later(DAY) });
    expect([await get(nas, 'key'), await get(phone, 'key')]).toEqual(['accepted', 'outlasts_caller']);

    // Whoever holds the device's new WireGuard key has fetched nothing yet.
    vi.setSystemTime(later(MINUTE));
    await changePeer(network, ROOT, { host: nas.domain }, { rekey: true });
    expect(await get(nas, 'key')).toBe('outlasts_caller');
  });

  test('come to 200 a day however often a device is renamed or added again, and cutting it off still works', async () => {
    const { network, db, user, as } = await makeNetwork();
    const alice = await as(await user('alice'));
    const add = (actor) => addPeer(network, actor, { user: 'alice', name: 'tv' });
    let { peer } = (await add(alice)).value;
    for (let n = 0; n < 231; n++) {
      ({ peer } = (await changePeer(network, alice, { host: peer.domain }, { name: `tv${n}` })).value);
      await ensureCertificates(network, [peer]);
    }
    const issued = await db
      .selectFrom('certificates')
      .select('serial')
      .where('peerId', '=', peer.id)
      .execute();
    expect(issued).toHaveLength(200);
    expect(await outcome(currentCertificate(network, peer))).toBe('too_many_certificates');

    const host = peer.domain;
    for (const changes of [{ rekey: true }, { disabled: true }])
      await changePeer(network, alice, { host }, changes);
    await deletePeer(network, alice, { host });
    await revokeCertificate(
      network.store,
      alice,
      (await readStoredCertificate(db, alice.peer.id)).serial,
      'keyCompromise',
    );
    expect([await outcome(add(alice)), await outcome(add(ROOT))]).toEqual([
      'too_many_certificates',
      'accepted',
    ]);
    vi.setSystemTime(later(DAY + MINUTE));
    expect(await outcome(addPeer(network, alice, { name: 'radio' }))).toBe('accepted');
  });
});

test('a change that is made twice is in the audit trail once', async () => {
  const { network, db, user } = await makeNetwork();
  const { store } = network;
  const pc = await user('alice');
  await saveGroup(store, ROOT, 'staff', {}, true);
  await addSite(network, ROOT, 'office', { ranges: ['192.168.1.0/24'], plain: true }, []);
  let account = await createAccount(store, ROOT, pc, { jwk: '{}', thumbprint: 'x' }, []);
  const expires = later(DAY);
  const calls = [
    () => changePeer(network, ROOT, { host: pc.domain }, { name: 'pc', expires, listed: true }),
    () => changePeer(network, ROOT, { host: pc.domain }, { disabled: true }),
    () => changeUser(network, ROOT, 'alice', { quota: 3, expires, disabled: true }),
    () => saveGroup(store, ROOT, 'staff', { users: ['alice'] }, false),
    () => changeSite(network, ROOT, 'office', { ranges: ['192.168.2.0/24'], access: ['alice'] }, []),
    () => changeSite(network, ROOT, 'office', { revoke: true }, []),
    async () => (account = await changeAccount(store, ROOT, account, { contact: ['mailto:a@example.org'] })),
  ];
  const entries = async () => (await db.selectFrom('audit').select('id').execute()).length;
  const added = [];
  for (const call of calls.flatMap((it) => [it, it])) {
    const before = await entries();
    await call();
    added.push((await entries()) - before);
  }
  expect(added).toEqual(calls.flatMap(() => [1, 0]));
});

test("a user's revocations stop bringing new certificates at 1,000 a day, on whichever devices", async () => {
  const { network, db, user, peer } = await makeNetwork();
  const [pc, nas, bobs] = [await user('alice'), await peer('alice', 'nas'), await user('bob')];
  const spent = {
    ...(await readStoredCertificate(db, nas.id)),
    holder: null,
    peerId: 'others',
    revoked: 1,
    reason: 0,
  };
  await db
    .insertInto('certificates')
    .values(Array.from({ length: 998 }, (_, n) => ({ ...spent, serial: `ab${n}` })))
    .execute();
  const revokeAndFetch = async (device) => {
    await revokeCertificate(
      network.store,
      ROOT,
      (await readStoredCertificate(db, device.id)).serial,
      'unspecified',
    );
    return outcome(currentCertificate(network, device));
  };
  expect([await revokeAndFetch(pc), await revokeAndFetch(pc), await revokeAndFetch(bobs)]).toEqual([
    'accepted',
    'too_many_certificates',
    'accepted',
  ]);
  expect(await readStoredCertificate(db, (await peer('alice', 'new')).id)).toBeDefined();
});
