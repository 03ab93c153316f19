import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { Lab } from '../../harness/lab.ts';
import { runResolver, runWebServer } from '../../harness/neighbours.ts';
import { Server, startNetwork } from '../../harness/server.ts';

let lab;
beforeEach(() => void (lab = new Lab()));
afterEach(() => lab.close());

const fetch = async (host, url) => (await host.attempt('curl', '-sS', '--max-time', '5', url)).stdout;

async function expectOurs(admin) {
  expect(await admin.host.dig('pc.admin.mynet')).toEqual([admin.ipv4]);
  expect(await admin.host.dig('+tcp', 'hn.mynet')).toEqual(['10.99.0.1']);
  expect(await fetch(admin.host, 'http://10.99.0.1/ca.crt')).toContain('BEGIN CERTIFICATE');
  for (const family of ['-4', '-6'])
    expect((await admin.curl('https://hn.mynet/api/peer', family)).status).toBe(200);
}

test.each(['before', 'after'])(
  'a web server and a resolver on every address work when they start %s Wiretown',
  async (order) => {
    const server = new Server(await lab.host('server'));
    const { host } = server;
    await host.run('bash', '-c', 'echo nameserver 127.0.0.1 >/etc/resolv.conf');
    if (order === 'after') await server.up();
    await runWebServer(host);
    const stopResolver = await runResolver(host);
    if (order === 'before') await server.up();

    const admin = await server.connect('admin', server.welcome);
    await expectOurs(admin);
    for (const port of [80, 443])
      expect(await fetch(admin.host, `http://${host.address}:${port}/`)).toBe('theirs');
    // The host asks its own resolver, and so do we for outside names.
    await expect.poll(() => host.dig('hn.mynet')).toEqual(['203.0.113.53']);
    await expect.poll(() => admin.host.dig('www.example.org')).toEqual(['203.0.113.53']);
    expect((await server.json('doctor')).checks.filter(({ severity }) => severity === 'error')).toEqual([]);

    await stopResolver();
    await expect.poll(() => host.dig('hn.mynet')).toEqual(['10.99.0.1']);
    await server.stop('TERM');
    await runResolver(host);
    expect(await host.dig('hn.mynet')).toEqual(['203.0.113.53']);
  },
);

test("ports that Docker publishes do not take the tunnel's, whichever rule is older", async () => {
  const server = new Server(await lab.host('server'));
  const [bridge, container] = [await lab.bridge('docker'), await lab.bare('container')];
  await server.host.plugInto(bridge, 'docker0', '172.17.0.1/16');
  await container.plugInto(bridge, 'eth0', '172.17.0.2/16');
  await container.run('ip', 'route', 'add', 'default', 'via', '172.17.0.1');
  await runWebServer(container);
  const publish = async (program, port) => {
    for (const chain of ['PREROUTING', 'OUTPUT'])
      await server.host.run(
        program,
        ...`-t nat -A ${chain} -m addrtype --dst-type LOCAL -p tcp --dport ${port} -j DNAT --to-destination 172.17.0.2`.split(
          ' ',
        ),
      );
  };
  await server.host.run('sysctl', '-w', 'net.ipv4.ip_forward=0');
  await publish('iptables-nft', 80);
  await server.up();
  await publish('iptables-legacy', 443);

  const admin = await server.connect('admin', server.welcome);
  await expectOurs(admin);
  expect(await fetch(server.host, 'http://10.99.0.1/ca.crt')).toContain('BEGIN CERTIFICATE');
  for (const port of [80, 443])
    expect(await fetch(admin.host, `http://${server.host.address}:${port}/`)).toBe('theirs');

  // Docker found forwarding on, so it must stay on.
  await server.host.run('ip', 'link', 'add', 'br-docker', 'type', 'bridge');
  await server.stop('INT');
  expect(await fetch(admin.host, `http://${server.host.address}/`)).toBe('theirs');
});

test('WireGuard can have port 53, a router can forward another, and the private ports give way', async () => {
  const server = new Server(await lab.host('server'));
  const { host } = server;
  host.spawn([
    process.execPath,
    '-e',
    'for (const port of [15353, 353, 380, 343]) require("net").createServer().listen(port)',
  ]);
  await host.waitForPort(343);
  await server.up('--endpoint', `${host.address}:53`);
  const admin = await server.connect('admin', server.welcome);
  await expectOurs(admin);

  await server.stop('INT');
  await host.run(
    'iptables-nft',
    ...'-t nat -A PREROUTING -i eth0 -p udp --dport 53 -j REDIRECT --to-ports 4000'.split(' '),
  );
  await server.up('--listen-port', '4000');
  await server.stop('TERM');
  await server.up();
  expect(await host.run('wg', 'show', 'mynet', 'listen-port')).toBe('4000');
  expect(await server.cli('peer', 'add', 'admin', 'tv')).toContain(`Endpoint = ${host.address}:53`);
  await admin.reconnect();
  await expectOurs(admin);
  await server.stop('TERM');
  expect((await server.attempt('up', '--listen-port', 'many')).stderr).toContain('"many"');
});

test('no query is lost to a hang-up, a stop, a start or a new config, and BIND is still looked after', async () => {
  const { server, admin } = await startNetwork(lab);
  const named = await server.pidOf('named');
  const asking = admin.host.spawn([
    'bash',
    '-c',
    'until [ -e enough ]; do dig +short +tries=1 +time=5 hn.mynet; sleep 0.05; done',
  ]);
  for (const signal of ['HUP', 'TERM', 'KILL']) {
    await server.stop(signal);
    await server.up();
  }
  await server.cli('settings', 'set', 'forwarders', '127.0.0.1:5300');
  admin.host.write('enough', '');
  expect(new Set((await asking).stdout.split('\n'))).toEqual(new Set(['10.99.0.1']));
  expect(await server.pidOf('named')).toBe(named);

  await server.signal('KILL', named);
  await server.cli('peer', 'add', 'admin', 'tv');
  await expect.poll(() => admin.host.dig('tv.admin.mynet')).toHaveLength(1);
  await server.host.run(
    'nsupdate',
    '-k',
    join(server.home, 'bind/tsig.key'),
    server.host.write('update', 'server 127.0.0.1\nupdate add hand.mynet 60 A 10.1.1.1\nsend\n'),
  );
  expect(await admin.host.dig('hand.mynet')).toEqual(['10.1.1.1']);
});

test("the host's connection marks are left as they are, so its routing by them holds", async () => {
  const { server, admin } = await startNetwork(lab);
  const other = await server.addPeer('admin', 'nas');
  await server.cli('settings', 'set', 'policy', 'isolated');
  // Every packet gets its connection's mark, and any mark but the host's own leads nowhere.
  const rules =
    'table inet theirs { chain marks { type filter hook prerouting priority mangle; iifname mynet ct state new ct mark set 0x700; iifname mynet meta mark set ct mark; }; }';
  await server.host.run('nft', '-f', server.host.write('theirs.nft', rules));
  await server.host.run(
    'ip',
    'rule',
    'add',
    'priority',
    '100',
    'iif',
    'mynet',
    'fwmark',
    '0x700',
    'lookup',
    'main',
  );
  await server.host.run('ip', 'rule', 'add', 'priority', '101', 'iif', 'mynet', 'blackhole');
  expect(await admin.host.pings(other.ipv4, 3)).toBe(true);
  expect(await server.host.run('conntrack', '-L', '-d', other.ipv4)).toContain(`mark=${0x700} `);
});
