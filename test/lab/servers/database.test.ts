import { once } from 'node:events';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Lab, until } from '../../harness/lab.ts';
import { startPgBouncer, startPostgres } from '../../harness/postgres.ts';
import { Server } from '../../harness/server.ts';

const lab = new Lab();
let postgres, pooled, server;

beforeAll(async () => {
  const host = await lab.host('postgres');
  postgres = await startPostgres(host);
  pooled = await startPgBouncer(host, postgres);
  server = new Server(await lab.host('server'));
});
afterAll(() => lab.close());

/** Starts `up`, and resolves once it says that it waits. */
async function waitingUp(...flags) {
  const process = server.host.spawn([...server.command, 'up', '--home', server.home, ...flags], {
    all: true,
  });
  let output = '';
  process.all.on('data', (chunk) => (output += chunk));
  await until(
    () => `up to wait: ${output}`,
    () => output.includes('Waiting for PostgreSQL at'),
  );
  return { process, output: () => output };
}

test.each([
  ['a wrong password', () => postgres.url.replace('sesame', 'barley'), 'authentication failed'],
  [
    'a wrong password at PgBouncer',
    () => pooled('session').replace('sesame', 'barley'),
    'authentication failed',
  ],
  ['an unknown certificate', () => postgres.url.replace(/&sslrootcert.*/, ''), 'self-signed'],
  ['a missing CA file', () => `${postgres.url}.gone`, 'ENOENT'],
  ["PgBouncer's statement mode", () => pooled('statement'), 'statement pooling'],
])('up fails without waiting for %s', async (_what, url, cause) => {
  const { exitCode, stderr } = await server.attempt('up', '--database', url());
  expect([exitCode, stderr]).toEqual([1, expect.stringContaining(cause)]);
  expect(stderr).not.toContain('Waiting');
});

test('a first start waits for PostgreSQL until it is stopped, or until the database is there', async () => {
  await postgres.stop();
  for (const stop of [() => server.signal('INT'), () => server.signal('TERM'), () => server.cli('down')]) {
    const { process } = await waitingUp('--database', postgres.url);
    await stop();
    expect(await process).toMatchObject({ exitCode: 0, stdout: 'Stopped while waiting for the database.' });
  }
  const { process, output } = await waitingUp('--database', postgres.url);
  await Promise.all([server.start(process), postgres.start()]);
  expect(output()).toMatch(/Waiting for PostgreSQL[^]*^Ready/m);
  expect(output()).not.toContain('sesame');
});

test('a restart waits too and leaves the tunnels up, other commands say what is wrong, and down still works', async () => {
  await server.stop('TERM');
  await postgres.stop();
  const { process } = await waitingUp();
  expect((await server.attempt('export', 'wg')).stderr).toContain('ECONNREFUSED');
  expect((await server.attempt('peer', 'list')).exitCode).toBeGreaterThan(0);
  expect((await server.attempt('up')).stderr).toContain('already running');
  expect(await server.tunnels()).toHaveLength(1);
  await server.cli('down');
  const { exitCode, stderr } = await process;
  expect([exitCode, stderr.split('\n').length]).toEqual([0, 1]);
  expect(await server.tunnels()).toEqual([]);
});

test('behind PgBouncer, which answers while PostgreSQL is down, up waits as well', async () => {
  const { process } = await waitingUp('--database', pooled('session'));
  await Promise.all([server.start(process), postgres.start()]);
  expect((await server.json('status')).status).not.toBe('error');
  await server.stop('TERM');
});

test.each(['session', 'transaction'])(
  "through PgBouncer's %s mode changes work, and a silent server loses the writers' lock",
  async (mode) => {
    await server.up('--database', pooled(mode));
    const { peer, pending } = await server.json('user', 'add', mode, '--device', 'pc');
    expect(pending).not.toContain('wireguard');
    await expect.poll(() => server.dig(peer.domain)).toEqual([peer.ipv4]);

    await once(server.host.program('test/harness/idle-transaction.ts', [pooled(mode)]).stdout, 'data');
    await expect.poll(() => server.attempt('user', 'delete', mode, '--yes')).toMatchObject({ exitCode: 0 });
    await expect.poll(() => server.tunnels()).not.toContain(peer.pubkey);
    await server.cli('backup', `${mode}.backup`);
    await server.stop('TERM');
  },
);
