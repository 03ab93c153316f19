import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { Lab } from '../../harness/lab.ts';
import { privateEtc, runUfw } from '../../harness/neighbours.ts';
import { Server } from '../../harness/server.ts';
import { Terminal } from '../../harness/terminal.ts';

let lab;
beforeEach(() => void (lab = new Lab()));
afterEach(() => lab.close());

const QR = /(▄|▀|█){5}/;
const onTerminal = (server, args, size) =>
  new Terminal(server.host, [...server.command, '--home', server.home, ...args], size);
const problems = ({ checks }) =>
  checks.filter(({ severity }) => severity === 'error').map(({ name }) => name);

test('on a terminal the first start confirms the endpoint and opens ufw; uninstall takes it all back', async () => {
  const server = new Server(await lab.host('server'));
  const { host } = server;
  await runUfw(host);
  await host.run('ufw', 'allow', '22/tcp');
  const ufwBefore = await host.run('ufw', 'status');
  expect(problems(await server.json('doctor'))).toEqual(['firewalls']);
  expect(existsSync(server.home)).toBe(false);

  const terminal = onTerminal(server, ['up']);
  // Pressed while waiting, so it answers nothing.
  terminal.process.stdin.write('\n');
  await terminal.answer(`reach this server? [${host.address}]`, 'no such host');
  await terminal.answer('reach this server?', `${host.address}:4500`);
  await terminal.waitFor('ufw allow in proto udp to any port 4500');
  await terminal.answer('Run these commands? [Y/n]');
  await terminal.waitFor('(UDP). Ctrl-C');
  expect(terminal.screen).toMatch(QR);
  const admin = await server.connect('admin', server.welcome);
  const nas = await server.addPeer('admin', 'nas');
  expect([
    await admin.host.pings('nas.admin.mynet', 3),
    (await nas.api('GET', 'ssl', { host: 'nas' })).status,
  ]).toEqual([true, 200]);
  expect(problems(await server.json('status'))).toEqual([]);
  await terminal.interrupt();

  const again = onTerminal(server, ['up']);
  await again.waitFor('Ready');
  expect(again.screen).not.toContain('?');

  await server.cli('uninstall');
  expect(await host.run('ufw', 'status')).toBe(ufwBefore);
  expect(await host.run('nft', 'list', 'tables')).not.toContain('wiretown');
  for (const leftover of [
    ['id', 'wiretown'],
    ['test', '-e', '/run/wiretown'],
    ['ip', 'link', 'show', 'mynet'],
    ['pgrep', '-r', 'R,S', 'named|nginx'],
  ])
    expect(await host.succeeds(...leftover), leftover.join(' ')).toBe(false);
  await server.up();
  expect(await server.cli('peer', 'list')).toContain('nas.admin.mynet');
  expect(server.output).toMatch(
    /^Problem: ufw blocks UDP port 4500[^]*doctor --fix[^]*^Ready.*cuts devices off/m,
  );
}, 180_000);

test('a small terminal is told how to get the QR code, and a private endpoint gets a warning', async () => {
  const server = new Server(await lab.bare('server'));
  await server.host.plugInto(await lab.bridge('lan'), 'eth0', '192.168.1.5/24');
  const interrupted = onTerminal(server, ['up']);
  await interrupted.waitFor('reach this server?');
  await interrupted.interrupt();
  expect(existsSync(join(server.home, 'master.key'))).toBe(false);

  const terminal = onTerminal(server, ['up'], { columns: 80, rows: 24 });
  await terminal.answer('reach this server? [192.168.1.5]');
  await terminal.waitFor('Ready');
  expect(terminal.screen).not.toMatch(QR);
  expect(terminal.screen).toContain('192.168.1.5 is a private address');
  const [, columns, rows] = /needs (\d+) columns and (\d+) rows[^]*wiretown welcome/.exec(terminal.screen);
  expect((await onTerminal(server, ['welcome'], { columns, rows }).process).stdout).toMatch(QR);
  expect((await terminal.interrupt()).exitCode).toBe(0);
  expect(await server.host.succeeds('ip', 'link', 'show', 'mynet')).toBe(false);
});

test('--purge asks first, works on a damaged home, and deletes only what is ours', async () => {
  const server = new Server(await lab.host('server'));
  await privateEtc(server.host);
  await server.up();
  const terminal = onTerminal(server, ['uninstall', '--purge']);
  await terminal.answer('for good? [y/N]');
  expect([(await terminal.process).exitCode, await server.tunnels()]).toEqual([1, [expect.any(String)]]);

  await server.stop('TERM');
  await server.host.run('mv', 'home/master.key', 'home/wiretown.db.mine');
  await server.cli('uninstall', '--purge');
  expect([readdirSync(server.home), await server.tunnels()]).toEqual([['wiretown.db.mine'], []]);
  await server.host.run('mkdir', 'home/bind');
  expect(await server.cli('uninstall', '--purge')).toContain('There is no network');
  expect(readdirSync(server.home).sort()).toEqual(['bind', 'wiretown.db.mine']);
});

test('a home that is moved or deleted while stopped leaves no BIND behind', async () => {
  const server = await new Server(await lab.host('server')).up();
  const running = async () => (await server.host.attempt('pgrep', '-c', '-x', '-r', 'R,S,D', 'named')).stdout;
  await server.stop('TERM');
  await server.host.run('mv', 'home', 'moved');
  server.home = join(server.host.dir, 'moved');
  await server.up();
  expect([await running(), await server.dig('hn.mynet')]).toEqual(['1', ['10.99.0.1']]);
  await server.stop('TERM');
  await server.host.run('rm', '-r', 'moved');
  await server.cli('down');
  expect([await running(), await server.tunnels()]).toEqual(['0', []]);
});

test('dead forwarders are a warning at the start, in status and in doctor, until one answers', async () => {
  const [server, upstream] = [new Server(await lab.host('server')), await lab.host('upstream')];
  await server.host.run('bash', '-c', `echo nameserver ${upstream.address} >/etc/resolv.conf`);
  await server.up();
  expect(server.output).toContain(`Warning: No forwarder answers (${upstream.address})`);
  const severity = async (command) =>
    (await server.json(command)).checks.find(({ name }) => name === 'forwarders').severity;
  expect([
    await severity('status'),
    await severity('doctor'),
    (await server.attempt('status')).exitCode,
  ]).toEqual(['warning', 'warning', 0]);
  upstream.program('test/harness/dns-upstream.ts');
  await upstream.waitForPort(53);
  expect(await severity('status')).toBe('ok');
  await server.cli('settings', 'set', 'forwarders', '127.0.0.1');
  expect(await severity('status')).toBe('warning');
});
