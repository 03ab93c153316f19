// Moving in on a host that did more for the old server than run its file.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { makeKeyPair } from '../../../lib/values/key.ts';
import { Device } from '../../harness/device.ts';
import { Lab } from '../../harness/lab.ts';
import { oldClient, runOwnBind, wgQuick } from '../../harness/old-network.ts';
import { Server } from '../../harness/server.ts';

let lab;
const keys = makeKeyPair();
beforeEach(() => void (lab = new Lab()));
afterEach(() => lab.close());

const configFor = (client, own, address, lines = '') =>
  `[Interface]\nAddress = ${own}\nListenPort = 51820\nPrivateKey = ${keys.privateKey}\n${lines}\n# phone\n[Peer]\nPublicKey = ${client.publicKey}\nPresharedKey = ${client.presharedKey}\nAllowedIPs = ${address}\n`;

const sh = (host, script) => host.run('bash', '-ec', script);

test('behind a router that forwards another port, with NAT on the host, an old device keeps the internet and its resolver', async () => {
  const [router, web, phoneHost] = [await lab.host('router'), await lab.host('web'), await lab.host('phone')];
  const [lan, host, printer] = [await lab.bridge('lan'), await lab.bare('server'), await lab.bare('printer')];
  await router.plugInto(lan, 'lan0', '192.168.1.1/24');
  await host.plugInto(lan, 'eth0', '192.168.1.2/24');
  await printer.plugInto(lan, 'eth0', '192.168.1.3/24');
  // The router knows nothing of the tunnel's range, so only NAT on the server gets a device's packets out.
  await sh(
    router,
    `sysctl -qw net.ipv4.ip_forward=1
     iptables -t nat -A PREROUTING -i eth0 -p udp --dport 4500 -j DNAT --to 192.168.1.2:51820
     iptables -t nat -A POSTROUTING -s 192.168.1.0/24 -o eth0 -j MASQUERADE`,
  );
  const nat = 'POSTROUTING -s 10.6.0.0/24 -o eth0 -m comment --comment wireguard-nat-rule -j MASQUERADE';
  await sh(
    host,
    `sysctl -qw net.ipv4.ip_forward=1
     ip route add default via 192.168.1.1
     ip route add 10.0.0.0/8 via 192.168.1.1
     ip address add 172.27.80.9/32 dev lo
     iptables -t nat -A PREROUTING -i eth0 -p tcp --dport 8080 -j DNAT --to 10.6.0.2:8000
     iptables -t nat -A ${nat}`,
  );
  await printer.run('ip', 'route', 'add', '10.6.0.0/24', 'via', '192.168.1.2');
  await runOwnBind(host, { zones: { old: 'www A 203.0.113.80' }, listen: '172.27.80.9' });

  const client = oldClient(
    keys.publicKey,
    `${router.address}:4500`,
    '10.6.0.2/24',
    '10.6.0.0/24, 172.27.80.9/32, 192.168.1.0/24, 203.0.113.0/24',
  );
  await sh(web, 'ip address add 203.0.113.80/32 dev lo');
  await router.run('ip', 'route', 'add', '203.0.113.80', 'via', web.address);
  const file = host.write('wg0.conf', configFor(client, '10.6.0.1/24', '10.6.0.2/32'));
  await wgQuick(host, 'up', file);
  const server = new Server(host);
  const phone = Object.assign(new Device(phoneHost, server), { gateway: '10.6.0.1' });
  await phone.connect(client.config);
  phoneHost.spawn([process.execPath, '-e', 'http.createServer((_, reply) => reply.end()).listen(8000)']);
  await phoneHost.waitForPort(8000);
  const paths = async () => ({
    internet: await phoneHost.pings('203.0.113.80', 2),
    resolver: (await phoneHost.dig('@172.27.80.9', 'www.old')).length === 1,
    toLan: await phoneHost.pings('192.168.1.3', 2),
    forwarded: await printer.succeeds('curl', '-m', '2', 'http://192.168.1.2:8080/'),
    fromLan: await printer.pings('10.6.0.2', 2),
  });
  const all = { internet: true, resolver: true, toLan: true, forwarded: true, fromLan: true };
  expect(await paths()).toEqual(all);

  const { warnings } = await server.json('import', 'wg', file, '--endpoint', `${router.address}:4500`);
  expect(warnings.join('\n')).toMatch(/-s 10\.6\.0\.0\/24 .*MASQUERADE.*egress is on/);
  await wgQuick(host, 'down', file);
  await sh(host, `iptables -t nat -D ${nat}`);
  await server.up();
  await phone.reconnect();
  expect(await paths()).toEqual({ ...all, toLan: false, forwarded: false, fromLan: false });

  const commands = warnings.flatMap((note) => /wiretown (rule add .*)/.exec(note)?.[1] ?? []);
  expect(commands).toEqual([
    'rule add everyone 192.168.1.0/24',
    'rule add 192.168.1.0/24 everyone',
    'rule add lan:0.0.0.0/0 phone.imported.mynet --protocol tcp --port 8000',
  ]);
  await server.cli(...commands.pop().split(' '));
  expect(await paths()).toEqual({ ...all, toLan: false, fromLan: false });
  for (const command of commands) await server.cli(...command.split(' '));
  expect(await paths()).toEqual(all);
  expect(await server.cli('peer', 'add', 'imported', 'new')).toContain(`Endpoint = ${router.address}:4500`);
});

test("NAT is found in nftables, in iptables-legacy and on disk, and a container's is not taken for it", async () => {
  const server = new Server(await lab.host('server'));
  const { host } = server;
  const client = oldClient(keys.publicKey, '', '', '');
  const file = host.write('wg0.conf', configFor(client, '10.6.0.1/24', '10.6.0.2/32'));
  const egressNote = async () =>
    (await server.json('import', 'wg', file, '--dry-run')).warnings.find((note) => note.includes('egress'));
  const docker = 'POSTROUTING -s 172.17.0.0/16 ! -o docker0 -j MASQUERADE';
  await sh(
    host,
    `for saved in /etc/{systemd/system,iptables,ufw,firewalld}; do [ ! -d $saved ] || mount -t tmpfs tmpfs $saved; done
     iptables-nft -t nat -A ${docker}`,
  );
  expect(await egressNote()).toContain('egress is off');

  const unit = host.write(
    'unit',
    readFileSync(new URL('../../fixtures/import/nyr/host-rules', import.meta.url), 'utf8').replaceAll(
      '10.7.',
      '10.6.',
    ),
  );
  for (const [add, where] of [
    [`cp ${unit} /etc/systemd/system/wg-iptables.service`, '/etc/systemd/system/wg-iptables.service'],
    [
      `nft 'table inet mine { chain out { type nat hook postrouting priority srcnat; iifname wg0 masquerade; }; }'`,
      'nft list ruleset',
    ],
    ['iptables-legacy -t nat -A POSTROUTING -o eth0 -j MASQUERADE', 'iptables-legacy-save'],
  ]) {
    await sh(host, add);
    expect(await egressNote()).toMatch(new RegExp(`${where}.*egress is on`));
  }
});

test("a container that still has the port stops the import only if it cannot be the old server's", async () => {
  const server = new Server(await lab.host('server'));
  const { host } = server;
  host.spawn([
    process.execPath,
    '-e',
    'process.title = "docker-proxy"; dgram.createSocket("udp4").bind(51820)',
  ]);
  await host.waitForPort(51820);
  const fixture = (path) => join(import.meta.dirname, '../../fixtures', path);
  await expect(server.cli('import', 'wg', fixture('import/algo/wg0.conf'))).rejects.toThrow(
    '51820 is taken by docker-proxy',
  );
  expect(await server.cli('import', 'wg-easy', fixture('wg-easy.json'))).toContain(
    'starts only once it is stopped',
  );
});

test('an import is refused where "up" would be; once it is not, wg-quick can keep the interface and its hooks', async () => {
  const server = new Server(await lab.host('server'));
  const { host } = server;
  // wireguard-ui gives the server the first address of the range, and here that range is public too.
  const client = oldClient(
    keys.publicKey,
    `${host.address}:51820`,
    '11.0.0.2/32',
    '11.0.0.0/24, 10.77.0.1/32',
  );
  const file = host.write(
    'wg0.conf',
    configFor(client, '11.0.0.0/24', '11.0.0.2/32', 'PostUp = ip address add 10.77.0.1/32 dev %i'),
  );
  await host.run('ip', 'route', 'add', '11.0.0.128/25', 'dev', 'eth0');
  const reason = /"wiretown up" would not start.*11\.0\.0\.128\/25 on eth0/;
  expect(await server.cli('import', 'wg', file, '--dry-run')).toMatch(reason);
  await expect(server.cli('import', 'wg', file)).rejects.toThrow(reason);
  expect(existsSync(server.home)).toBe(false);

  await host.run('ip', 'route', 'delete', '11.0.0.128/25');
  await wgQuick(host, 'up', file);
  const phone = Object.assign(new Device(await lab.host('phone'), server), { gateway: '11.0.0.0' });
  await phone.connect(client.config);
  expect(await server.cli('import', 'wg', file)).toContain('wiretown settings set interface_file PATH');
  await server.cli('settings', 'set', 'interface_file', file);
  await server.up();
  expect(await phone.host.dig('@11.0.0.0', 'phone.imported.mynet')).toEqual(['11.0.0.2']);
  await server.cli('rule', 'add', 'everyone', '10.77.0.1');
  expect(await phone.host.pings('10.77.0.1', 2)).toBe(true);
});
