import { X509Certificate } from 'node:crypto';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { readWg } from '../../../lib/import/wg.ts';
import { formatCidr } from '../../../lib/values/address.ts';
import { makeKeyPair } from '../../../lib/values/key.ts';
import { Device } from '../../harness/device.ts';
import { Lab } from '../../harness/lab.ts';
import { oldClient, runOwnBind, wgQuick } from '../../harness/old-network.ts';
import { Server } from '../../harness/server.ts';
import { configTexts } from '../../harness/wg-configs.ts';

let lab, server, keys;
beforeEach(async () => {
  lab = new Lab();
  server = new Server(await lab.host('server'));
  keys = makeKeyPair();
});
afterEach(() => lab.close());

async function connectOld(name, config, gateway) {
  const device = Object.assign(new Device(await lab.host(name), server), { gateway });
  await device.connect(config);
  return device;
}

test('our reader and the real wg agree on what a config means', async () => {
  await wgQuick(server.host, 'up', server.host.write('wg0.conf', '[Interface]\n'));
  for (const text of fc.sample(configTexts, 40)) {
    const [own, ...lines] = (
      await server.host.run(
        'bash',
        '-c',
        'wg setconf wg0 "$0" && wg show wg0 dump',
        server.host.write('try.conf', text),
      )
    ).split('\n');
    const { port, peers } = readWg(Buffer.from(text));
    const ours = peers
      .filter((peer) => !peer.disabled)
      .map((peer) =>
        [
          peer.pubkey,
          peer.presharedKey ?? '(none)',
          [...new Set(peer.allowedIps.map(({ range }) => formatCidr(range)))].sort().join() || '(none)',
          peer.keepalive ?? 'off',
        ].join(' '),
      );
    const theirs = lines
      .map((line) => line.split('\t'))
      .map((cells) => [cells[0], cells[1], cells[3].split(',').sort().join(), cells[7]].join(' '));
    expect([String(port), ours.sort()], text).toEqual([own.split('\t')[2], theirs.sort()]);
  }
});

test('clients of a wg-quick server carry on unchanged and get names; the export then serves them without Wiretown', async () => {
  const endpoint = `${server.host.address}:4100`;
  const [desk, branch] = [
    oldClient(keys.publicKey, endpoint, '10.44.0.10/24', '10.44.0.0/24, 192.168.50.0/24'),
    oldClient(keys.publicKey, endpoint, '10.44.0.12/24', '10.44.0.0/24'),
  ];
  const section = (name, client, allowedIps) =>
    `# ${name}\n[Peer]\nPublicKey = ${client.publicKey}\nPresharedKey = ${client.presharedKey}\nAllowedIPs = ${allowedIps}\n`;
  const text = `[Interface]\nAddress = 10.44.0.1/24\nListenPort = 4100\nPrivateKey = ${keys.privateKey}\nPostUp = echo >>hook-ran\n${section('Desk', desk, '10.44.0.10')}${section('Branch', branch, '10.44.0.12, 192.168.50.0/24')}`;
  const file = server.host.write('wg0.conf', text);
  await wgQuick(server.host, 'up', file);
  const devices = [
    await connectOld('desk', desk.config, '10.44.0.1'),
    await connectOld('branch', branch.config, '10.44.0.1'),
  ];
  await devices[1].host.run('ip', 'address', 'add', '192.168.50.5/32', 'dev', 'lo');

  await server.cli('import', 'wg', file, '--owner', 'desk=kim', '--admin', 'desk');
  expect((await server.attempt('up')).stderr).toContain('wg-quick down');
  await wgQuick(server.host, 'down', file);
  await server.up();
  for (const device of devices) await device.reconnect();
  expect(await devices[0].host.dig('@10.44.0.1', 'branch.imported.mynet', '-x', '10.44.0.10')).toEqual([
    '10.44.0.12',
    'desk.kim.mynet.',
  ]);
  expect(await devices[0].host.pings('192.168.50.5')).toBe(true);
  expect(readFileSync(join(server.host.dir, 'hook-ran'), 'utf8')).toBe('\n');

  const late = oldClient(keys.publicKey, endpoint, '10.44.0.30/24', '10.44.0.0/24');
  expect(
    await server.cli(
      'import',
      'wg',
      server.host.write('more.conf', text + section('Late', late, '10.44.0.30')),
    ),
  ).toContain('They are live');
  expect(await server.tunnels()).toContain(late.publicKey);
  expect(await server.dig('late.imported.mynet')).toEqual(['10.44.0.30']);

  const exported = server.host.write('plain.conf', await server.cli('export', 'wg'));
  await server.cli('down');
  await wgQuick(server.host, 'up', exported);
  for (const device of devices) await device.reconnect();
  expect(await devices[0].host.pings('192.168.50.5')).toBe(true);
});

test("a wagon server moves in with its names and its CA, and members' trust holds", async () => {
  const { host } = server;
  const client = oldClient(
    keys.publicKey,
    `${host.address}:51820`,
    '10.99.3.1/32, fd99::3:1/128',
    '10.99.0.0/16',
  );
  await wgQuick(
    host,
    'up',
    host.write(
      'mynet.conf',
      `[Interface]\nAddress = 10.99.0.1/8, fd99::1/96\nListenPort = 51820\nPrivateKey = ${keys.privateKey}\n[Peer]\nPublicKey = ${client.publicKey}\nPresharedKey = ${client.presharedKey}\nAllowedIPs = 10.99.3.1, fd99::3:1\n`,
    ),
  );
  const zone =
    'hn A 10.99.0.1\n*.hn CNAME hn\npc.myuser A 10.99.3.1\npc.myuser AAAA fd99::3:1\n*.pc.myuser CNAME pc.myuser\nwiki CNAME pc.myuser\nmail.hn A 10.99.0.1';
  const bind = await runOwnBind(host, { zones: { mynet: zone }, transfer: '10.99.0.1' });
  mkdirSync(join(host.dir, 'wagon/ssl'), { recursive: true });
  await host.run(
    'openssl',
    'genrsa',
    '-des3',
    '-passout',
    "pass:it's $ecret",
    '-out',
    'wagon/ssl/_ca.key',
    '4096',
  );
  // The old string mask gives a subject in BMPString and T61String, which must be copied as it is.
  const oldStyle = host.write(
    'old.cnf',
    '[req]\ndistinguished_name=dn\nstring_mask=default\nx509_extensions=ca\n[dn]\n[ca]\nbasicConstraints=critical,CA:true\nsubjectKeyIdentifier=hash\n',
  );
  await host.run(
    'openssl',
    'req',
    '-x509',
    '-config',
    oldStyle,
    '-utf8',
    '-key',
    'wagon/ssl/_ca.key',
    '-passin',
    "pass:it's $ecret",
    '-days',
    '3650',
    '-subj',
    '/O=Cànary 中文/CN=Cànary CA',
    '-out',
    'wagon/ssl/_ca.crt',
  );
  host.write(
    'wagon/config',
    `TLD='mynet'\nLOCAL_SERVER="hn"\nIPV4_NET='10.99.0.0/16'\nIPV6_NET='fd99::/96'\nSSL_CONFIG_DIR="/etc/ssl/private/\${TLD}"\nSSL_CA_CERT="\${SSL_CONFIG_DIR}/_ca.crt"\nSSL_CA_KEY="\${SSL_CONFIG_DIR}/_ca.key"\nSSL_CA_PASS="it's \\$ecret"\nSSL_ORG='Cànary 中文'\nDNS_KEY='${bind.secret}'\nDNS_MASTER='10.99.0.1'\nEVIL=$(touch sourced)\n`,
  );
  host.write(
    'wagon/servers',
    `# host\tipv4\tipv6\tpubkey\twg-endpoint\tadmin-endpoint\tsecret\nhn\t10.99.0.1\tfd99::1\t${keys.publicKey}\t${host.address}:51820\tXXXXXXXX\tXXXXXXXX\n`,
  );
  const member = await connectOld(
    'member',
    client.config.replace('\n\n', '\nDNS = 10.99.0.1\n\n'),
    '10.99.0.1',
  );
  member.ca = join(host.dir, 'wagon/ssl/_ca.crt');

  const { peers, warnings } = await server.json('import', 'wagon', 'wagon');
  expect(peers).toMatchObject([
    { domain: 'pc.myuser.mynet', ipv4: '10.99.3.1', ipv6: 'fd99::3:1', role: 'member' },
  ]);
  expect(warnings.join('\n')).toMatch(/config, line 12[^]*mail\.hn\.mynet A 10\.99\.0\.1 was not imported/);
  expect(await host.succeeds('test', '-e', 'sourced')).toBe(false);
  await bind.stop();
  await server.up();

  expect((await member.api('POST', 'peer', { name: 'new' })).body.peer).toMatchObject({
    ipv4: '10.99.3.2',
    ipv6: 'fd99::3:2',
  });
  expect(await member.host.dig('wiki.mynet')).toEqual(['pc.myuser.mynet.', '10.99.3.1']);
  const intermediate = new X509Certificate(
    (await member.api('GET', 'ssl', { host: 'pc', ext: 'chain' })).text,
  );
  const subject = (
    await host.run('openssl', 'x509', '-in', member.ca, '-noout', '-subject', '-nameopt', 'dump_all,dump_der')
  ).match(/#[\dA-F]+/g);
  expect(subject.map((value) => value.slice(0, 3))).toEqual(['#1E', '#14']);
  for (const value of subject)
    expect(intermediate.raw.toString('hex').toUpperCase()).toContain(value.slice(1));
  expect((await member.curl('http://hn.mynet/ca.json')).body.constrained).toBe(false);
});
