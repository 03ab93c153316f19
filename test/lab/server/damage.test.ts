// Every way out is run in a shell, as the message words it.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Lab, until } from '../../harness/lab.ts';
import { privateEtc } from '../../harness/neighbours.ts';
import { startPostgres } from '../../harness/postgres.ts';
import { Server } from '../../harness/server.ts';
import { followWayOut, wayOut } from '../../harness/way-out.ts';

const lab = new Lab();
afterAll(() => lab.close());

const shell = (server, script) => server.host.run('bash', '-c', script);
const checkOf = async (server, name, command = 'status') =>
  (await server.json(command)).checks.find((check) => check.name === name);

async function refusal(server, ...words) {
  const { exitCode, stderr } = await server.attempt(...words);
  expect(exitCode).toBe(1);
  return stderr;
}

async function makeDailyBackup(server) {
  await server.runJobs();
  await until(
    'a daily backup',
    async () => (await checkOf(server, 'backups')).message.includes('newest'),
    60_000,
  );
}

/** What health says of the damage, after a full comparison has had its chance to take tunnels and names away. */
async function damageWhileRunning(server, damage) {
  const serving = async () => [(await server.tunnels()).sort(), await server.dig('pc.admin.mynet')];
  const before = await serving();
  await damage();
  await server.runJobs();
  // Dropping a database cuts its connections, and the call that meets one of those gets no answer.
  const { severity, message, remedy } = await until('an answer', () =>
    checkOf(server, 'data').catch(() => false),
  );
  expect(severity).toBe('error');
  expect(await refusal(server, 'backup', 'of-damage')).toContain(server.home);
  expect([await serving(), before[1].length, existsSync(join(server.host.dir, 'of-damage'))]).toEqual([
    before,
    1,
    false,
  ]);
  return `${message}\n${remedy}`;
}

describe('on SQLite', () => {
  let server, fingerprint;
  const isSameNetwork = async () => {
    const status = await server.json('status');
    return status.fingerprint === fingerprint && status.status === 'ok';
  };

  beforeAll(async () => (server = new Server(await lab.host('server'))));

  test('a first start in 1970 leaves nothing, and one that is refused otherwise leaves no key', async () => {
    server.movableClock()(60_000 - Date.now());
    expect(await refusal(server, 'up')).toContain('clock says 1970');
    expect(existsSync(server.home)).toBe(false);
    server.env = {};
    expect(await refusal(server, 'up', '--server', 'wpad')).toContain('reserved');
    expect(readdirSync(server.home)).not.toContain('master.key');
    await server.up();
    ({ fingerprint } = await server.json('status'));
    await makeDailyBackup(server);
    await server.cli('backup', 'own.backup');
  });

  test('a database that is emptied under a running server takes nothing down, and is restored', async () => {
    const message = await damageWhileRunning(server, () => shell(server, ': >home/wiretown.db'));
    expect(message).toContain(`${server.home}/wiretown.db is empty`);
    expect(await refusal(server, 'peer', 'add', 'admin', 'x')).toContain('database is damaged');
    expect((await checkOf(server, 'data', 'doctor')).message).toContain('wiretown.db is empty');
    await followWayOut(server, message, 'newest good backup');
    expect([
      await isSameNetwork(),
      readFileSync(join(server.home, 'before-restore-1/wiretown.db')).length,
    ]).toEqual([true, 0]);
  });

  test('a lost key comes back from the backup, and what was added since stays', async () => {
    await server.cli('peer', 'add', 'admin', 'newer');
    const message = await damageWhileRunning(server, () => shell(server, 'rm home/master.key'));
    await followWayOut(server, message, 'To take the key');
    expect(await server.cli('peer', 'list')).toContain('newer.admin.mynet');
  });

  test('a log that is removed under the server is saved, and a stale one is set aside', async () => {
    await server.cli('peer', 'add', 'admin', 'logged');
    await shell(server, 'cp home/wiretown.db-wal old-log; rm home/wiretown.db-wal');
    await followWayOut(server, (await checkOf(server, 'data')).remedy, 'To save the latest changes');
    await server.cli('peer', 'add', 'admin', 'later');
    await server.stop('TERM');
    await shell(server, 'cp old-log home/wiretown.db-wal');
    await followWayOut(server, await refusal(server, 'up'), 'To use the database without it');
    expect(await server.cli('peer', 'list')).toMatch(/later[^]*logged/);
  });

  test.each(['take only the settings', 'default settings'])(
    'with damaged settings it goes down, and starts with: %s',
    async (way) => {
      const message = await damageWhileRunning(server, () => shell(server, 'echo { >home/host.json'));
      await followWayOut(server, message, way);
      expect(await isSameNetwork()).toBe(true);
    },
  );

  test('with no daily backup, a network is given up only on purpose, and can be brought back over the new one', async () => {
    await server.stop('TERM');
    await shell(server, 'cd home; : >wiretown.db; rm -r backups network.id server.name bind');
    const message = await refusal(server, 'up');
    expect(await refusal(server, 'import', 'wg', `${import.meta.dirname}/../../fixtures/server.conf`)).toBe(
      message,
    );
    await followWayOut(server, message, 'To give this network up');
    expect(await isSameNetwork()).toBe(false);
    expect(await refusal(server, 'backup', 'own.backup')).toContain("another network's backup");

    await server.cli('down');
    await server.cli('restore', 'own.backup', '--replace');
    await shell(server, 'cp home/before-restore-1/{wiretown.db,master.key} home');
    await followWayOut(server, await refusal(server, 'up'), 'on purpose');
    expect(await isSameNetwork()).toBe(false);
  });

  test('a home whose database is gone is uninstalled with its backups', async () => {
    await makeDailyBackup(server);
    await shell(server, 'rm home/wiretown.db');
    await privateEtc(server.host);
    await server.cli('uninstall', '--purge');
    expect([existsSync(server.home), await server.tunnels()]).toEqual([false, []]);
  });
});

describe('on PostgreSQL, with a second server', () => {
  let postgres, one, two, token;
  const inTown = (text) => postgres.query(text, 'town');
  const reachesBoth = async (name) => {
    const { peer } = await one.json('peer', 'add', 'admin', name);
    await expect.poll(() => two.dig(peer.domain)).toEqual([peer.ipv4]);
    await expect.poll(async () => (await two.json('status')).status).toBe('ok');
  };

  beforeAll(async () => {
    postgres = await startPostgres(await lab.host('postgres'));
    [one, two] = [new Server(await lab.host('one')), new Server(await lab.host('two'))];
    await one.up('--database', postgres.url);
    token = await one.cli('server', 'add', 'two', '--endpoint', two.host.address);
    await two.cli('server', 'join', token);
    await two.up();
    await makeDailyBackup(one);
  });

  test('an emptied database takes nothing down, and one restore brings both servers back', async () => {
    // The second server's cursors move past the backup's last change.
    for (const name of ['a', 'b', 'c']) await one.cli('peer', 'add', 'admin', name);
    await expect.poll(() => two.dig('c.admin.mynet')).toHaveLength(1);
    const message = await damageWhileRunning(two, () =>
      inTown('truncate network, servers, authorities, peers, changes cascade'),
    );
    expect(message).toContain(`${two.home}/database.url`);
    await followWayOut(one, (await checkOf(one, 'data')).remedy, 'newest good backup');
    await reachesBoth('after');
    expect(await two.tunnels()).toHaveLength(3);
    expect(await inTown('select count(*) > 0 from before_restore_1.users')).toBe('t');
  });

  test('a dropped database is made again, and restored', async () => {
    const ofTwo = await damageWhileRunning(two, () => postgres.query('drop database town with (force)'));
    expect(ofTwo).toContain('does not exist');
    await one.stop('TERM');
    const message = await refusal(one, 'up');
    await postgres.query(wayOut(message, 'First make it again'));
    expect(await refusal(one, 'up')).toContain("none of Wiretown's tables");
    expect(await inTown("select count(*) from pg_tables where schemaname = 'public'")).toBe('0');
    await followWayOut(one, message, 'newest good backup');
    await reachesBoth('again');
  });

  test("the second server's own files are put right, one after another", async () => {
    await two.stop('TERM');
    await shell(two, 'cd home; rm database.url; echo nonsense | tee master.key >server.name');
    const message = await refusal(two, 'up');
    expect(await refusal(two, 'server', 'join', token)).toBe(message);
    const failureOf = (...way) =>
      followWayOut(two, ...way).then(
        () => 'It started.',
        (error) => error.message,
      );
    const COPY = join(one.home, 'master.key');
    const ofKey = await failureOf(message, 'To write it again', { URL: postgres.url });
    const ofName = await failureOf(ofKey, "another server's master.key", { COPY });
    await followWayOut(two, ofName, 'If this machine is two');
    await reachesBoth('mended');
  });

  test('a database that holds another network is left alone, and the backup goes into an empty one', async () => {
    const message = await damageWhileRunning(one, () => inTown("update network set id = 'another'"));
    await postgres.query('create database fresh owner wiretown');
    const URL = postgres.url.replace('/town?', '/fresh?');
    await followWayOut(one, message, 'into an empty database', { URL });
    await followWayOut(two, (await checkOf(two, 'data')).remedy, 'in another database', { URL });
    await reachesBoth('moved');
    expect(await inTown('select id from network')).toBe('another');
  });

  test('a deleted server is told how to leave, and a network whose PostgreSQL is gone goes into SQLite', async () => {
    await one.cli('server', 'delete', 'two');
    await two.process;
    await privateEtc(two.host);
    await followWayOut(two, await refusal(two, 'up'), 'was deleted from the network');
    expect(existsSync(two.home)).toBe(false);

    await one.cli('backup', 'last');
    await one.cli('down');
    await postgres.stop();
    expect(await refusal(one, 'restore', 'last')).toContain('--sqlite');
    await one.cli('restore', 'last', '--sqlite');
    expect(await one.cli('export', 'wg')).toContain('moved');
  });
});
