// The edges of "a grant ends with its subject". lifetimes-model.test.ts covers the plain cases at random.
import { expect, test } from 'vitest';
import { addRule, describeRules, listRules } from '../../../lib/network/access/rules.ts';
import { ROOT } from '../../../lib/network/actor.ts';
import { addRoute, noteForeignPeers } from '../../../lib/network/addresses/routes.ts';
import { namesBeyond } from '../../../lib/network/certificates/entitlement.ts';
import { removeLeftovers } from '../../../lib/network/history/leftovers/remove-leftovers.ts';
import { deleteUser } from '../../../lib/network/membership/manage-users.ts';
import { claimName } from '../../../lib/network/names/claims.ts';
import { addRecord, deleteRecords, listRecords } from '../../../lib/network/names/records.ts';
import { newServer } from '../../../lib/network/network.ts';
import { changePeer, deletePeer } from '../../../lib/network/peers/change-peer.ts';
import { deleteServer } from '../../../lib/network/servers/servers.ts';
import { addSite, changeSite, deleteSite } from '../../../lib/network/sites/sites.ts';
import { parseCidr } from '../../../lib/values/address.ts';
import { makeNetwork } from '../../harness/rules.ts';

async function withAlice() {
  const made = await makeNetwork();
  const { network, db } = made;
  return {
    ...made,
    pc: await made.user('alice'),
    site: (name, ...ranges) => addSite(network, ROOT, name, { ranges, access: [], plain: true }, []),
    rule: (from, to) => addRule(network, ROOT, { from, to }),
    record: (name, type, value, actor = ROOT) => addRecord(network, actor, { name, type, value }),
    rules: async () =>
      (await describeRules(db, await listRules(db, ROOT))).map(({ from, to }) => `${from} to ${to}`).sort(),
    records: async () => (await listRecords(db, ROOT)).map(({ name }) => name).sort(),
    lastDetail: async () =>
      (await db.selectFrom('audit').select('detail').orderBy('id', 'desc').execute())[0].detail,
  };
}

test("a site's rules go with it; one for a wider area stays, unless nothing is left for it to come from", async () => {
  const { network, site, rule, rules, lastDetail } = await withAlice();
  await site('office', '192.168.1.0/24', 'fd00:9::/64');
  const { id } = (await rule('alice', '192.168.1.0/24')).value;
  for (const range of ['fd00:9::5', '192.168.0.0/16', '0.0.0.0/0']) await rule('alice', range);
  for (const range of ['192.168.0.0/16', 'lan:192.168.1.0/24']) await rule(range, 'alice');
  await deleteSite(network, ROOT, 'office');
  expect(await lastDetail()).toContain(`ended rule ${id}`);
  expect(await rules()).toEqual([
    'alice to 0.0.0.0/0',
    'alice to 192.168.0.0/16',
    'lan:192.168.1.0/24 to alice',
  ]);
});

test('a rule shrinks with the ranges that it was for', async () => {
  const { network, db, site, rule, rules, record } = await withAlice();
  await site('office', '192.168.0.0/23');
  await site('depot', '192.168.2.0/23');
  await rule('alice', '192.168.0.0/22');
  await record('kept.office', 'A', '192.168.0.5');
  await record('lost.office', 'A', '192.168.1.5');
  await changeSite(network, ROOT, 'office', { ranges: ['192.168.0.0/24'] }, []);
  expect(await rules()).toEqual(['alice to 192.168.0.0/24', 'alice to 192.168.2.0/23']);
  expect((await db.selectFrom('records').select('value').execute()).map(({ value }) => value).sort()).toEqual(
    ['192.168.0.5', 'kept.office.mynet'],
  );
  await deleteSite(network, ROOT, 'depot');
  expect([await removeLeftovers(network), await rules()]).toEqual([0, ['alice to 192.168.0.0/24']]);
});

test.each([
  ['inner', ['alice to 172.16.0.0/16', 'alice to 172.16.2.5/32']],
  ['outer', ['alice to 172.16.1.5/32']],
])(
  'of two imported devices with nested routes, the %s one takes only its own rules along',
  async (name, left) => {
    const { network, db, peer, rule, rules } = await withAlice();
    for (const [host, range] of Object.entries({ outer: '172.16.0.0/16', inner: '172.16.1.0/24' }))
      await addRoute(db, network.plan, (await peer('admin', host)).id, parseCidr(range));
    for (const range of ['172.16.0.0/16', '172.16.1.5', '172.16.2.5']) await rule('alice', range);
    await deletePeer(network, ROOT, { user: 'admin', host: name });
    expect(await rules()).toEqual(left);
  },
);

test("a user's block takes its rules along in both families, but not those of a device that left in time", async () => {
  const { network, peer, rule, rules, record, records } = await withAlice();
  const tv = await peer('alice', 'tv');
  await changePeer(network, ROOT, { host: tv.domain }, { owner: 'bob' });
  for (const range of ['10.99.2.0/24', '10.99.2.77', 'fd00:1::2:0/112', tv.ipv4, tv.ipv6, '10.99.0.0/16'])
    await rule('admin', range);
  await record('spare', 'A', '10.99.2.77');
  await record('screen', 'A', tv.ipv4);
  await deleteUser(network, ROOT, 'alice');
  expect([await rules(), await records()]).toEqual([
    ['admin to 10.99.0.0/16', 'admin to 10.99.2.2/32', 'admin to fd00:1::2:2/128'],
    ['screen.mynet'],
  ]);
});

test('a server takes the rules for its address and the records that point at it along', async () => {
  const { network, db, rule, rules, record, records } = await withAlice();
  const row = newServer(
    network.vault,
    'two',
    { host: '198.51.100.2', port: 1 },
    { ipv4: '10.99.0.2', ipv6: null },
  );
  await db.insertInto('servers').values(row).execute();
  await claimName(db, 'two.mynet', 'server');
  await rule('alice', '10.99.0.2');
  await record('by-name', 'CNAME', 'two.mynet');
  await record('by-address', 'A', '10.99.0.2');
  await deleteServer(network, ROOT, 'two');
  expect([await rules(), await records()]).toEqual([[], []]);
});

test('what points at a record survives its being replaced, but does not pass to a device or user of that name', async () => {
  const { network, db, user, peer, record, records } = await withAlice();
  for (const [name, alias] of Object.entries({ 'app.alice': 'shop', wiki: 'docs' })) {
    await record(name, 'A', '203.0.113.1');
    await record(alias, 'CNAME', `${name}.mynet`);
    await deleteRecords(network, ROOT, { name });
    await record(name, 'A', '203.0.113.2');
    await deleteRecords(network, ROOT, { name });
  }
  await record('planned', 'CNAME', 'future.alice.mynet');
  expect(await records()).toEqual(['docs.mynet', 'planned.mynet', 'shop.mynet']);

  await user('wiki');
  await peer('alice', 'app');
  expect(await records()).toEqual(['planned.mynet']);
  expect((await namesBeyond(db, await peer('alice', 'future'), ['planned.mynet'])).refused).toEqual([]);
});

test("a member's record of the greatest length does not prevent the rename or move of another's device", async () => {
  const { network, pc, user, as, record, records, lastDetail } = await withAlice();
  const mallory = await as(await user('mallory'));
  const under = (domain) => `${'a'.repeat(59)}.`.repeat(3) + `${'b'.repeat(72 - domain.length)}.${domain}`;
  expect(under(pc.domain)).toHaveLength(253);
  await record('long', 'CNAME', under(pc.domain), mallory);
  await record('short', 'CNAME', pc.domain, mallory);
  const { peer } = (await changePeer(network, await as(pc), { host: 'pc' }, { name: 'desk' })).value;
  expect(await lastDetail()).toBe('name=desk; ended record long.mallory.mynet CNAME');

  await record('mail', 'MX', `10 ${under(peer.domain)}`, mallory);
  await changePeer(network, ROOT, { host: peer.domain }, { owner: 'alice-smith' });
  expect(await records()).toEqual(['short.mallory.mynet']);
});

test("a device that moves keeps the network's names for it, but not its former user's", async () => {
  const { network, pc, record, records } = await withAlice();
  for (const owner of ['', '.alice']) {
    await record(`by-name${owner}`, 'CNAME', pc.domain);
    await record(`by-address${owner}`, 'A', pc.ipv4);
  }
  await changePeer(network, ROOT, { host: pc.domain }, { owner: 'bob' });
  expect(await records()).toEqual(['by-address.mynet', 'by-name.mynet']);
});

test("a peer that someone else keeps in a user's block keeps its rules and names when the user goes", async () => {
  const { network, db, pc, rule, rules, record, records } = await withAlice();
  const [theirs, vacant] = ['50', '51'].map((last) => pc.ipv4.replace(/\d+$/, last));
  await noteForeignPeers(db, [{ pubkey: 'theirs', allowedIps: [`${theirs}/32`] }]);
  for (const [name, address] of Object.entries({ theirs, vacant })) {
    await rule('admin', address);
    await record(name, 'A', address);
  }
  await deleteUser(network, ROOT, 'alice');
  expect(await removeLeftovers(network)).toBe(0);
  expect([await rules(), await records()]).toEqual([[`admin to ${theirs}/32`], ['theirs.mynet']]);
});
