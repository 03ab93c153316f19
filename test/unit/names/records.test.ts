import { expect, test } from 'vitest';
import { ROOT } from '../../../lib/network/actor.ts';
import { deleteUser } from '../../../lib/network/membership/manage-users.ts';
import { doubtAbout } from '../../../lib/network/names/record-targets.ts';
import { addRecord, deleteRecords, listRecords } from '../../../lib/network/names/records.ts';
import { changePeer } from '../../../lib/network/peers/change-peer.ts';
import { makeNetwork, outcome } from '../../harness/rules.ts';

async function withAlice() {
  const made = await makeNetwork();
  const alice = await made.as(await made.user('alice'));
  const add = (name, type = 'A', value = '10.99.2.1', actor = alice) =>
    addRecord(made.network, actor, { name, type, value });
  return { ...made, alice, add };
}

test("a name can be relative, absolute or the user's own, in any case and with a trailing dot", async () => {
  const { add } = await withAlice();
  const names = [];
  for (const name of [' WWW ', 'Blog.Alice.Mynet.', '@', '*.apps']) names.push((await add(name)).value.name);
  expect(names).toEqual(['www.alice.mynet', 'blog.alice.mynet', 'alice.mynet', '*.apps.alice.mynet']);
});

test('records and devices cannot take each other’s names, in either order', async () => {
  const { network, alice, add, peer } = await withAlice();
  for (const name of ['pc', 'app.pc', '*.pc']) expect(await outcome(add(name))).toBe('name_taken');
  await add('x.wiki');
  expect(await outcome(peer('alice', 'wiki'))).toBe('name_taken');
  expect(await outcome(changePeer(network, alice, { host: 'pc' }, { name: 'wiki' }))).toBe('name_taken');
  await deleteRecords(network, alice, { name: 'x.wiki' });
  expect(await outcome(peer('alice', 'wiki'))).toBe('accepted');
});

test('network-wide records share one namespace with users and the server', async () => {
  const { add, user } = await withAlice();
  const wide = (name) => outcome(add(name, 'A', '10.0.0.1', ROOT));
  expect([
    await wide('wiki'),
    await wide('alice'),
    await wide('admin.hn'),
    await wide('wpad'),
    await wide('*'),
    await wide('@'),
  ]).toEqual(['accepted', 'name_taken', 'name_taken', 'name_reserved', 'name_reserved', 'bad_name']);
  expect(await outcome(user('wiki'))).toBe('name_taken');
});

test("a member cannot write, see or delete anyone else's records", async () => {
  const { network, db, alice, add } = await withAlice();
  await add('wiki', 'A', '10.0.0.1', ROOT);
  for (const name of ['x.admin.mynet', 'wiki.mynet']) {
    expect(await outcome(add(name))).toBe('not_your_name');
    expect(await outcome(deleteRecords(network, alice, { name }))).toBe('not_your_name');
  }
  expect(await listRecords(db, alice)).toEqual([]);
  expect(await outcome(() => listRecords(db, alice, 'admin'))).toBe('no_such_user');
});

test('a CNAME stands alone', async () => {
  const { add } = await withAlice();
  await add('a');
  await add('c', 'CNAME', 'pc');
  for (const record of [
    ['a', 'CNAME', 'pc'],
    ['c', 'TXT', 'x'],
    ['c', 'CNAME', 'a'],
  ])
    expect(await outcome(add(...record))).toBe('cname_conflict');
  expect(await outcome(add('a'))).toBe('record_exists');
});

test("deleting the records at a user's own name does not free the name; deleting the user frees all", async () => {
  const { network, db, alice, add, user, peer } = await withAlice();
  await add('@');
  await add('www');
  await deleteRecords(network, alice, { name: '@' });
  expect(await outcome(user('alice'))).toBe('name_taken');
  await deleteUser(network, ROOT, 'alice');
  expect(await listRecords(db, ROOT)).toEqual([]);
  await user('alice');
  expect(await outcome(peer('alice', 'www'))).toBe('accepted');
});

test('records that point at a device follow when it is renamed', async () => {
  const { network, db, alice, add } = await withAlice();
  await add('wiki', 'CNAME', 'app.pc.alice.mynet', ROOT);
  await add('@', 'MX', '10 pc');
  await add('other', 'CNAME', 'mypc');
  await changePeer(network, alice, { host: 'pc' }, { name: 'desk' });
  expect((await listRecords(db, ROOT)).map(({ value }) => value)).toEqual([
    '10 desk.alice.mynet',
    'mypc.alice.mynet',
    'app.desk.alice.mynet',
  ]);
});

test('a target is in the network if it ends in a user, unless it is a public name or ends in a dot', async () => {
  const { add, user } = await withAlice();
  await user('bob', 'nas');
  await user('org', 'www');
  let count = 0;
  const stored = async (value, type = 'CNAME') => (await add(`r${count++}`, type, value)).value.value;
  for (const [typed, meant, type] of [
    ['NAS.Bob', 'nas.bob.mynet'],
    ['app.later.bob', 'app.later.bob.mynet'],
    ['10 nas.bob', '10 nas.bob.mynet', 'MX'],
    ['0 5 5060 nas.bob', '0 5 5060 nas.bob.mynet', 'SRV'],
    ['nas.bob.mynet', 'nas.bob.mynet'],
    ['nas.bob. ', 'nas.bob'],
    ['nas.lan', 'nas.lan'],
    ['example.org', 'example.org'],
    ['www.org.', 'www.org'],
    ['www.org.mynet', 'www.org.mynet'],
    ['nas.bob', 'nas.bob', 'TXT'],
  ])
    expect(await stored(typed, type), typed).toBe(meant);
  expect(await outcome(stored('www.org'))).toBe('ambiguous_target');
});

test('a record stored with the target nas.bob is pointed out, and either kind is deleted as it was typed', async () => {
  const { network, db, alice, add, user } = await withAlice();
  const old = (await add('@', 'MX', '10 nas.bob')).value;
  expect(await doubtAbout(db, 'mynet', old)).toBeUndefined();
  await user('bob', 'nas');
  const fresh = (await add('@', 'MX', '10 nas.bob')).value;
  expect([await doubtAbout(db, 'mynet', old), await doubtAbout(db, 'mynet', fresh)]).toEqual([
    expect.stringContaining('If you meant nas.bob.mynet'),
    undefined,
  ]);
  const remove = async () =>
    (await deleteRecords(network, alice, { name: '@', type: 'MX', value: '10 nas.bob' })).value;
  expect([await remove(), await remove()]).toMatchObject([[{ value: old.value }], [{ value: fresh.value }]]);
});
