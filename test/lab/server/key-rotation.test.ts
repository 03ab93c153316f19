import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { makeKeyPair } from '../../../lib/values/key.ts';
import { killable } from '../../harness/kill-at.ts';
import { Lab } from '../../harness/lab.ts';
import { wgQuick } from '../../harness/old-network.ts';
import { startPostgres } from '../../harness/postgres.ts';
import { Server } from '../../harness/server.ts';

const lab = new Lab();
const SLOW = 240_000;
let server, admin, killAt, gateway, two, postgres;

beforeAll(async () => {
  server = new Server(await lab.host('server'));
  killAt = killable(server);
  await server.up();
  admin = await server.connect('admin', server.welcome);
});
afterAll(() => lab.close());

const masterKey = (of = server) => readFileSync(join(of.home, 'master.key'), 'utf8');
const keyFiles = () => readdirSync(server.home).filter((name) => name.startsWith('master.key'));
const liveKey = (link = 'mynet', of = server) => of.host.run('wg', 'show', link, 'public-key');
const lineIn = (text) => /PublicKey = \S+/.exec(text)[0];
const takeLine = (device, line) => device.connect(device.config.replace(/PublicKey = \S+/, line));
const actions = async (action) =>
  (await admin.adminApi('GET', 'audit', { action, outcome: 'ok' })).body.entries.length;

/** Runs a command until it is killed at a step. */
async function killed(steps, ...words) {
  killAt(...steps);
  const { stderr, stdout, failed } = await server.attempt(...words, '--yes');
  killAt();
  expect([steps, failed, stdout, /^wiretown: /m.test(stderr)]).toEqual([steps, true, '', false]);
  return stderr;
}

async function joinAgent(token) {
  const home = ['--home', join(gateway.dir, 'home')];
  await gateway.attempt(...server.command, 'agent', 'leave', ...home);
  await gateway.run(...server.command, 'agent', 'join', token, ...home);
  gateway.spawn([process.execPath, join(home[1], 'agent/agent.mjs'), 'run', ...home]);
}

test(
  'each command says who must do what, and does nothing without a yes',
  async () => {
    await server.cli('cert', 'get', 'admin', 'pc');
    const before = [masterKey(), await liveKey(), await server.cli('cert', 'ca')];
    for (const [command, words] of [
      ['master-key rotate', 'stay stolen'],
      ['server rekey', /1 device will be cut off.*\n +pc\.admin\.mynet/],
      ['cert revoke-intermediate 1', /1 certificate must be downloaded again.*\n +pc\.admin\.mynet/],
    ]) {
      const { stderr, exitCode } = await server.attempt(...command.split(' '));
      expect(stderr).toMatch(words);
      expect([exitCode, stderr.endsWith('Add --yes to go ahead.')]).toEqual([1, true]);
    }
    expect([masterKey(), await liveKey(), await server.cli('cert', 'ca')]).toEqual(before);
  },
  SLOW,
);

test(
  'the master key is rotated under a running server, which finishes the work of a killed command',
  async () => {
    const keys = [masterKey()];
    await server.cli('master-key', 'rotate', '--yes');
    keys.push(masterKey());
    await killed(['^vacuum'], 'master-key', 'rotate');
    await expect.poll(keyFiles).toEqual(['master.key']);
    expect(new Set([...keys, masterKey()]).size).toBe(3);
    expect((await admin.api('POST', 'peer', { name: 'tv' })).body.peer.name).toBe('tv');
    expect(await actions('master-key.rotate')).toBe(2);
    expect([await admin.online(), (await server.json('status')).status]).toEqual([true, 'ok']);
  },
  SLOW,
);

test(
  'a rotation of the master key that is killed at any step is undone or finished',
  async () => {
    await server.stop('KILL');
    const secrets = await server.cli('export', 'wg');
    for (const [steps, isFinished] of [
      [['rename .*master.key.new$'], false],
      [['update "servers"'], false],
      [['update "certificates"'], false],
      [['insert into "audit"', '^commit'], false],
      [['^vacuum'], true],
      [['^vacuum', 'wal_checkpoint'], true],
      [['rename .*master.key$'], true],
      [['rename .*master.key$', '^commit'], true],
    ]) {
      const before = masterKey();
      await killed(steps, 'master-key', 'rotate');
      expect(await server.cli('export', 'wg')).toBe(secrets);
      expect([steps, masterKey() !== before, keyFiles().includes('master.key.new')]).toEqual([
        steps,
        isFinished,
        false,
      ]);
    }
    await killed(['^vacuum'], 'master-key', 'rotate');
    await server.up();
    expect([keyFiles(), await admin.online()]).toEqual([['master.key'], true]);
    admin.token = undefined;
  },
  SLOW,
);

test(
  'the server is killed while it revokes an intermediate: nothing has happened, or all of it',
  async () => {
    const chain = admin.host.write('old.crt', await server.cli('cert', 'get', 'admin', 'pc'));
    const served = () =>
      admin.host.run(
        'bash',
        '-c',
        'openssl s_client -showcerts -connect hn.mynet:443 </dev/null >served.crt',
      );
    for (const [steps, verdict] of [
      [['update "authorities" set "crl"'], 'OK'],
      [['update "authorities" set "crl"', '^commit'], 'OK'],
      [['update "authorities" set "crl"', '^commit', 'insert into "certificates"'], 'certificate revoked'],
    ]) {
      killAt(...steps);
      await server.attempt('cert', 'revoke-intermediate', '1', '--yes');
      await server.process;
      killAt();
      await server.up();
      await served();
      expect([await admin.verify(chain), await admin.verify('served.crt')]).toEqual([verdict, 'OK']);
    }
    const fresh = admin.host.write('new.crt', await server.cli('cert', 'get', 'admin', 'pc'));
    expect([await admin.verify(fresh), await actions('ca.revoke')]).toEqual(['OK', 1]);

    expect(await server.cli('cert', 'revoke', fresh)).toContain('revoked');
    expect(await admin.verify(fresh)).toBe('certificate revoked');
    expect(await server.cli('cert', 'revoke-intermediate', 'all', '--yes')).toMatch(
      /2 .* revoked\n.*3 .* signs/,
    );
    expect(await admin.verify('served.crt')).toBe('certificate revoked');
    await expect.poll(() => served().then(() => admin.verify('served.crt'))).toBe('OK');
  },
  SLOW,
);

test(
  "a kill while the server's key is replaced leaves a home that starts, and an interface that is taken down",
  async () => {
    await server.stop('KILL');
    const first = await liveKey();
    const afterCommit = ['insert into "changes"', '^commit', 'from "servers"'];
    for (const steps of [
      ['rename .*interface.json'],
      ['update "peers"'],
      ['insert into "changes"', '^commit'],
    ])
      await killed(steps, 'server', 'rekey');
    expect(await server.cli('export', 'wg')).toContain(
      await server.host.run('wg', 'show', 'mynet', 'private-key'),
    );

    const dnsKey = () => readFileSync(join(server.home, 'bind/tsig.key'), 'utf8');
    const firstDnsKey = dnsKey();
    const line = lineIn(await killed(afterCommit, 'server', 'rekey', '--dns-key'));
    expect(await liveKey()).toBe(first);
    await server.up();
    expect([`PublicKey = ${await liveKey()}`, dnsKey() === firstDnsKey]).toEqual([line, false]);

    await server.stop('KILL');
    const last = lineIn(await killed(afterCommit, 'server', 'rekey'));
    await server.cli('down');
    expect(await server.host.succeeds('ip', 'link', 'show', 'mynet')).toBe(false);
    await server.up();
    await takeLine(admin, last);
    expect(await actions('server.rekey')).toBe(2);
  },
  SLOW,
);

test(
  'a backup from before a new WireGuard key starts on the interface that a stopped server has left up',
  async () => {
    const [backup, key] = [join(server.host.dir, 'before.backup'), await liveKey()];
    await server.cli('backup', backup);
    await server.cli('server', 'rekey', '--yes');
    await server.cli('down');
    await server.up();
    await server.stop('TERM');
    await server.cli('restore', backup, '--replace');
    await server.up();
    expect(await liveKey()).toBe(key);
    await takeLine(admin, `PublicKey = ${key}`);
    expect((await server.attempt('master-key', 'rotate')).stderr).toMatch(
      /under the old key.*before-restore-1/s,
    );
  },
  SLOW,
);

test(
  'on PostgreSQL, a new WireGuard key reaches the other server and an agent by itself, and devices by one line',
  async () => {
    [postgres, gateway] = await Promise.all([lab.host('postgres').then(startPostgres), lab.host('gateway')]);
    await server.stop('TERM');
    await server.cli('database', 'move', postgres.url);
    await server.up();
    await joinAgent(await server.cli('site', 'add', 'office', '192.168.60.0/24'));
    two = Object.assign(new Server(await lab.host('two')), { name: 'two' });
    await two.cli('server', 'join', await server.cli('server', 'add', 'two', '--endpoint', two.host.address));
    await two.up();
    await server.cli('peer', 'add', 'admin', 'far', '--server', 'two');
    await server.cli('peer', 'set', 'admin', 'pc', '--applied');

    const { stdout: line, stderr } = await server.attempt('server', 'rekey', '--yes');
    expect([lineIn(stderr), await admin.online()]).toEqual([line, false]);
    expect(stderr).toContain('1 site with an agent and 1 other server');
    await takeLine(admin, line);
    const { peers } = (await admin.api('GET', 'peer')).body;
    expect(['pc', 'far'].map((name) => peers.find((it) => it.name === name).outdated)).toEqual([true, false]);
    const [, other] = (await server.json('server', 'list')).servers;
    await expect.poll(() => admin.host.pings(other.ipv4), { timeout: 40_000 }).toBe(true);
    await expect.poll(() => gateway.pings(admin.gateway), { timeout: 40_000 }).toBe(true);
  },
  SLOW,
);

test(
  'the other server changes nothing under the old master key, still cuts people off, and takes the new key',
  async () => {
    const { pubkey } = (await admin.api('GET', 'peer')).body.peers.find(({ name }) => name === 'far');
    await killed(['update "certificates"'], 'master-key', 'rotate');
    await two.cli('peer', 'add', 'admin', 'early');
    await expect.poll(keyFiles).toEqual(['master.key']);
    expect(masterKey()).toBe(masterKey(two));

    const stderr = await killed(['vacuum full'], 'master-key', 'rotate');
    await expect.poll(keyFiles).toEqual(['master.key']);
    expect(stderr).toMatch(/master-key install.*\n +two\n.*join again.*\n +office\n/);
    expect((await two.attempt('peer', 'add', 'admin', 'stale')).stderr).toContain('master-key install');
    await server.cli('peer', 'add', 'admin', 'fresh');
    await server.cli('peer', 'delete', 'admin', 'far');
    await expect.poll(() => two.tunnels()).not.toContain(pubkey);

    await two.cli('master-key', 'install', two.host.write('brought.key', masterKey()));
    await two.cli('peer', 'add', 'admin', 'stale');
    await expect.poll(async () => (await two.json('status')).status).toBe('ok');
    const presharedKey = async (at, of) =>
      (await at.host.run('wg', 'show', 'mynet', 'preshared-keys'))
        .split(`${await liveKey('mynet', of)}\t`)[1]
        .slice(0, 44);
    await expect
      .poll(async () => (await presharedKey(server, two)) === (await presharedKey(two, server)))
      .toBe(true);

    await joinAgent(await server.cli('site', 'set', 'office', '--token'));
    await expect.poll(() => gateway.pings(admin.gateway), { timeout: 40_000 }).toBe(true);
  },
  SLOW,
);

test(
  'an interface that wg-quick owns gets its new key from its operator',
  async () => {
    const guest = new Server(await lab.host('guest'));
    const write = () =>
      guest.host.write(
        'wg7.conf',
        `[Interface]\nAddress=10.50.0.1/24\nListenPort=4200\nPrivateKey=${makeKeyPair().privateKey}\n`,
      );
    const file = write();
    await wgQuick(guest.host, 'up', file);
    await guest.cli('settings', 'set', 'interface_file', file);
    await guest.up();
    expect((await guest.attempt('server', 'rekey', '--yes')).stderr).toContain('must come from you');
    await wgQuick(guest.host, 'down', file);
    await wgQuick(guest.host, 'up', write());
    expect(await guest.cli('server', 'rekey', '--yes')).toBe(`PublicKey = ${await liveKey('wg7', guest)}`);
    expect(await (await guest.connect('visitor', guest.welcome)).online()).toBe(true);
  },
  SLOW,
);
