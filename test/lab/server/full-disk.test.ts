import { afterAll, beforeAll, expect, test } from 'vitest';
import { Lab } from '../../harness/lab.ts';
import { Server } from '../../harness/server.ts';

const lab = new Lab();
const NAMES = Array.from({ length: 12 }, (_, index) => `d${index}`);
const keys = {};
let server, bob;

const shell = (script) => server.host.attempt('bash', '-c', script, server.home);
const fill = () => shell('cat /dev/zero >>"$0/filler"');
const diskCheck = async () => (await server.json('status')).checks.find(({ name }) => name === 'disk');

beforeAll(async () => {
  server = new Server(await lab.host('server'));
  await server.useSmallDisk(32);
  await server.up();
  bob = await server.addUser('bob', 'pc');
  for (const name of [...NAMES, 'guest', 'late', 'last'])
    keys[name] = (await server.json('peer', 'add', 'admin', name)).peer.pubkey;
});
afterAll(() => lab.close());

test('on a full disk, health says so, adding is refused, and every way of cutting off works', async () => {
  expect(await diskCheck()).toMatchObject({ severity: 'warning' });
  await fill();
  expect(await diskCheck()).toMatchObject({ severity: 'error', message: expect.stringContaining('full') });
  expect((await server.attempt('peer', 'add', 'admin', 'new')).stderr).toContain('disk is full');

  // Another program takes whatever room comes free.
  for (const [index, name] of NAMES.entries()) {
    await fill();
    await server.cli(
      'peer',
      ...(index % 2 ? ['set', 'admin', name, '--disabled'] : ['delete', 'admin', name]),
    );
    expect(await server.tunnels()).not.toContain(keys[name]);
  }
  await fill();
  expect(await bob.online()).toBe(true);
  await server.cli('user', 'set', 'bob', '--disabled');
  expect(await bob.online()).toBe(false);
  await server.cli('peer', 'set', 'admin', 'guest', '--expires', '1s');
  await fill();
  await expect.poll(() => server.tunnels()).not.toContain(keys.guest);
});

test('it starts on a full disk, and ends the tunnel that expired meanwhile', async () => {
  await server.cli('peer', 'set', 'admin', 'late', '--expires', '2s');
  await server.stop('TERM');
  await fill();
  await server.up();
  await expect.poll(() => server.tunnels()).not.toContain(keys.late);
});

test('a stopped server can be backed up to another disk', async () => {
  await server.stop('TERM');
  await fill();
  expect((await server.attempt('backup', `${server.host.dir}/rescue.backup`)).stderr).toContain('Wrote');
  await fill();
  await server.up();
});

test('an expiry takes effect even when nothing at all can be written', async () => {
  await server.cli('peer', 'set', 'admin', 'last', '--expires', '4s');
  await server.host.run(
    'node',
    '--input-type=module',
    '-e',
    `
    import { DatabaseSync } from '${import.meta.resolve('@photostructure/sqlite')}';
    new DatabaseSync('${server.home}/wiretown.db', { timeout: 5000 }).exec('pragma wal_checkpoint(truncate)');
  `,
  );
  await shell('mount -o remount,size=$(du -sk "$0" | cut -f1)k "$0"; truncate -s 0 "$0/reserve"');
  await shell('mount -o remount,size=$(du -sk "$0" | cut -f1)k "$0"');
  await fill();
  await expect.poll(() => server.tunnels()).not.toContain(keys.last);
  expect(await server.cli('audit', '--action', 'peer.expire')).not.toContain('last.admin');
});

test('with room again, all catches up by itself', async () => {
  await shell('mount -o remount,size=32m "$0"; rm "$0/filler"');
  await server.cli('peer', 'add', 'admin', 'new');
  await expect.poll(() => server.cli('audit', '--action', 'peer.expire')).toContain('last.admin');
  await expect.poll(async () => (await server.json('status')).status).toBe('ok');
  expect(await server.dig('d0.admin.mynet')).toEqual([]);
});
