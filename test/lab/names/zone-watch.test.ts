import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { Lab } from '../../harness/lab.ts';
import { runOwnBind } from '../../harness/old-network.ts';
import { remote } from '../../harness/remote.ts';

const lab = new Lab();
const labels = (prefix, count) => Array.from({ length: count }, (_, n) => `${prefix}${n}`);
let host, keyFile, call;
let used = 100;

beforeAll(async () => {
  host = await lab.host('bind');
  // BIND sends the whole zone in place of a journal that would be longer.
  const records = labels('old', 20_000).map((label) => `${label} A 192.0.2.1\n`);
  ({ keyFile } = await runOwnBind(host, { zones: { mynet: records.join('') } }));
  call = remote(host, 'test/harness/zone-watcher.ts', [keyFile, 'mynet']);
});
beforeEach(() => call('restart'));
afterAll(() => lab.close());

const byHand = (line) =>
  host.run('nsupdate', '-k', keyFile, host.write('update', `server 127.0.0.1\n${line}\nsend\n`));

test('the journal gives removals and additions in their order, and nothing for a version that BIND never had', async () => {
  await call('send', 'add', ['a']);
  await byHand('update delete a.mynet\nupdate add b.mynet 60 TXT note');
  const steps = await call('journal', 2, 0);
  expect(steps.map(({ record, added }) => [added, record.name, record.value])).toEqual([
    [true, 'a.mynet', '192.0.2.1'],
    [false, 'a.mynet', '192.0.2.1'],
    [true, 'b.mynet', 'note'],
  ]);
  expect(await call('journal', 2, 1)).toEqual(steps.slice(0, 1));
  expect([await call('journal', 3, 0), await call('journal', -5, 0)]).toEqual([null, null]);
});

test('our own updates call for no full comparison, even when they fill several messages or go on during the look', async () => {
  expect(await call('onlyOurs')).toBe(true);
  await call('send', 'add', labels('new', 300));
  await call('send', 'remove', ['new1', 'old1']);
  expect([await call('onlyOurs'), await call('onlyOurs')]).toEqual([true, true]);
  const looks = await call('lookDuring', 200);
  expect([looks.length > 1, looks.includes(false)]).toEqual([true, false]);
});

test.each([
  ['a removal', 'update delete old2.mynet'],
  ['an addition', 'update add old3.mynet 60 A 192.0.2.9'],
  ['a record of a type that we never write', 'update add odd.mynet 60 TYPE65280 \\# 1 00'],
  ['a removal that we had made and undone', 'update delete LAST.mynet'],
])('%s by hand is noticed among our own updates', async (_what, line) => {
  await call('send', 'remove', [`old${++used}`]);
  await call('send', 'add', [`old${used}`]);
  await byHand(line.replace('LAST', `old${used}`));
  await call('send', 'remove', [`old${++used}`]);
  expect(await call('onlyOurs')).toBe(false);
});

test('an addition that BIND drops without a word is noticed', async () => {
  await byHand('update add taken.mynet 60 CNAME old7.mynet');
  await call('restart');
  await call('send', 'add', ['taken', 'free']);
  expect(await call('onlyOurs')).toBe(false);
});
