import { existsSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { Lab } from '../../harness/lab.ts';
import { Server, startNetwork } from '../../harness/server.ts';

let lab;
beforeEach(() => void (lab = new Lab()));
afterEach(() => lab.close());

const newServer = async () => new Server(await lab.host('server'));

async function footprint({ host }) {
  const processes = (await host.run('ps', 'axo', 'stat,comm'))
    .split('\n')
    .filter((line) => /^[^Z].*(node|named|nginx|wireguard|nft|ip$)/.test(line));
  return {
    processes: processes.map((line) => line.split(/ +/)[1]),
    links: JSON.parse(await host.run('ip', '-j', 'link')).map((link) => link.ifname),
    tables: await host.run('nft', 'list', 'tables'),
    sysctls: await host.run(
      'sysctl',
      '-n',
      'net.ipv4.ip_forward',
      'net.ipv6.conf.all.forwarding',
      'net.ipv6.conf.eth0.accept_ra',
    ),
  };
}

test("Ctrl-C and down take everything away and leave others' tables; SIGTERM leaves the tunnels and DNS", async () => {
  const server = await newServer();
  await server.host.run('sysctl', '-w', 'net.ipv4.ip_forward=0');
  await server.host.run('nft', 'add', 'table', 'inet', 'theirs');
  const clean = await footprint(server);

  await server.up();
  expect((await footprint(server)).sysctls).toBe('1\n1\n2');
  expect((await server.attempt('up')).stderr).toContain('already running');
  expect((await server.stop('INT')).exitCode).toBe(0);
  expect(await footprint(server)).toEqual(clean);

  await server.up();
  const admin = await server.connect('admin', server.welcome);
  expect((await server.stop('TERM')).exitCode).toBe(0);
  expect(await admin.host.dig('hn.mynet')).toEqual(['10.99.0.1']);
  expect(await footprint(server)).toMatchObject({
    processes: expect.not.arrayContaining(['nginx']),
    tables: expect.stringContaining('wiretown'),
  });
  expect(await server.attempt('status')).toMatchObject({
    exitCode: 1,
    stderr: expect.stringContaining('not running'),
  });

  for (const end of [async () => {}, () => server.stop('KILL'), () => server.stop('TERM')]) {
    await server.up();
    await end();
    await server.cli('down');
    await expect.poll(() => footprint(server)).toEqual(clean);
  }
});

test('a taken port, an overlapping route or a taken interface name is reported with its owner, and no network is made', async () => {
  const server = await newServer();
  const { host } = server;
  const refusal = async (...flags) => {
    const { exitCode, stderr } = await server.attempt('up', ...flags);
    expect(exitCode).toBe(1);
    return stderr;
  };
  await host.run('ip', 'route', 'add', '10.99.7.0/24', 'dev', 'eth0');
  expect(await refusal()).toMatch(/overlaps .*10\.99\.7\.0\/24 on eth0.*--net/);
  expect(await refusal('--tld', 'eth0')).toMatch(/interface named eth0.*--tld/);
  expect(await refusal('--tld', 'com')).toContain('it is public');
  expect(await refusal('--net', '10.5.0.0/16', '--admin', 'hn')).toContain('belongs to a server');

  host.spawn([
    process.execPath,
    '-e',
    'require("dgram").createSocket("udp4").bind(51820); process.title = "squatter"; process.on("SIGUSR2", process.exit)',
  ]);
  await host.waitForPort(51820);
  expect(await refusal('--net', '10.5.0.0/16')).toMatch(
    /UDP port 51820 is taken by squatter \(pid \d+\).*--endpoint/,
  );
  expect(existsSync(join(server.home, 'welcome'))).toBe(false);

  await server.signal('USR2', await server.pidOf('squatter'));
  await server.up('--net', '10.6.0.0/16');
  expect(server.welcome).toContain('Address = 10.6.1.1/32');
});

test('flags shape the network: a long TLD of two labels, a /22, no IPv6 inside, an IPv6 endpoint outside', async () => {
  const server = await newServer();
  server.name = 'gate';
  await server.up(
    '--tld',
    'averylongcommunity.internal',
    '--net',
    '192.168.8.0/22',
    '--no-ipv6',
    '--server',
    'Gate',
    '--admin',
    'Zoë',
    '--device',
    "Zoë's PC",
    '--endpoint',
    `[${server.host.address6}]:4000`,
  );
  expect(server.welcome).toContain('Endpoint = [2001:db8::1]:4000');
  const zoe = await server.connect('zoe', server.welcome);
  expect((await zoe.api('GET', 'peer')).body.peers).toMatchObject([
    { domain: 'zoes-pc.zoe.averylongcommunity.internal', ipv4: '192.168.8.2', ipv6: null, role: 'admin' },
  ]);
  expect(await zoe.host.dig('-x', '192.168.8.2')).toEqual(['zoes-pc.zoe.averylongcommunity.internal.']);

  await server.stop('TERM');
  expect((await server.attempt('up', '--tld', 'other')).stderr).toMatch(
    /made with averylongcommunity.internal.*--tld/,
  );
  expect(await zoe.online()).toBe(true);
});

test('a missing or foreign master key, or a damaged settings file, stops the start with the cause', async () => {
  const server = await (await newServer()).up();
  await server.stop('TERM');
  const key = join(server.home, 'master.key');
  renameSync(key, `${key}.kept`);
  expect((await server.attempt('up')).stderr).toContain('master.key is missing');
  writeFileSync(key, Buffer.alloc(32, 1).toString('base64'));
  expect((await server.attempt('up')).stderr).toContain('does not belong');
  renameSync(`${key}.kept`, key);
  writeFileSync(join(server.home, 'host.json'), '{"public_prot": 1}');
  expect((await server.attempt('up')).stderr).toMatch(/host\.json.*public_prot/);
});

test('the command prints configs alone on standard output, replies with --json, and exits 0, 1 or 2', async () => {
  const { server } = await startNetwork(lab);
  expect(await server.attempt('user', 'add', 'Bob', '--device', 'pc')).toMatchObject({
    exitCode: 0,
    stderr: '',
    stdout: expect.stringMatching(/^\[Interface\]\n[^]*Keepalive = 25$/),
  });
  expect(await server.json('peer', 'add', 'bob', 'tv', '--role', 'host')).toMatchObject({
    peer: { domain: 'tv.bob.mynet', role: 'host' },
    pending: [],
  });
  expect(await server.cli('peer', 'list', 'bob')).toMatch(/tv\.bob\.mynet +10\.99\.2\.2 +host +offline/);
  expect((await server.json('user', 'list')).users).toMatchObject([
    { name: 'admin' },
    { name: 'bob', devices: 2 },
  ]);
  expect(await server.attempt('peer', 'add', 'bob', 'tv')).toMatchObject({
    exitCode: 1,
    stdout: '',
    stderr: expect.stringContaining('already belongs'),
  });
  for (const usage of [
    ['peer', 'add', 'bob'],
    ['peer', 'add', 'bob', 'x', '--role', 'king'],
    ['user', 'add', 'x'],
    ['nonsense'],
    ['status', '--nonsense'],
  ]) {
    expect((await server.attempt(...usage)).exitCode, usage.join(' ')).toBe(2);
  }
  expect(await server.cli('peer', 'add', '--help')).toContain('--pubkey');
  await server.cli('peer', 'delete', 'bob', 'tv');
  await server.cli('user', 'delete', 'bob');
  expect(await server.tunnels()).toHaveLength(1);
  expect(await server.dig('pc.bob.mynet')).toEqual([]);
});
