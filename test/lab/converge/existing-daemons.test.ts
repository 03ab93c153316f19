import { readFileSync } from 'node:fs';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { makeKeyPair } from '../../../lib/values/key.ts';
import { Lab } from '../../harness/lab.ts';
import { runOwnBind, wgQuick } from '../../harness/old-network.ts';
import { Server } from '../../harness/server.ts';

let lab, server;
beforeEach(async () => {
  lab = new Lab();
  server = new Server(await lab.host('server'));
});
afterEach(() => lab.close());

test('a BIND elsewhere, on another port, with a SHA-256 key and a wider zone, keeps the names; devices still resolve them', async () => {
  const other = await lab.host('bind');
  const { keyFile } = await runOwnBind(other, {
    zones: { 'example.org': 'www A 192.0.2.1' },
    algorithm: 'hmac-sha256',
    port: 5353,
  });
  await server.cli(
    'settings',
    'set',
    'dns_server',
    `${other.address}:5353`,
    'dns_key_file',
    keyFile,
    'dns_zones',
    'example.org',
  );
  await server.up('--tld', 'vpn.example.org');
  const admin = await server.connect('admin', server.welcome);
  const theirs = (...query) => other.dig('@127.0.0.1', '-p', '5353', ...query);

  expect((await admin.api('POST', 'peer', { name: 'tv' })).status).toBe(201);
  expect(await theirs('tv.admin.vpn.example.org')).toEqual(['10.99.1.2']);
  await admin.api('DELETE', 'peer', { host: 'tv' });
  expect(await theirs('tv.admin.vpn.example.org', 'www.example.org')).toEqual(['192.0.2.1']);
});

test('a BIND and an nginx that already run on this host serve the network, and outlive it', async () => {
  const { host } = server;
  const { keyFile } = await runOwnBind(host, { zones: { mynet: '', '99.10.in-addr.arpa': '' } });
  const config = (include) =>
    `daemon off; user www-data; pid /run/nginx.pid; error_log stderr; events {} http { access_log off; server { listen 80 default_server; return 200 theirs; } ${include} }`;
  host.spawn(['nginx', '-c', host.write('nginx.conf', config(''))]);
  await host.waitForPort(80);
  await server.cli(
    'settings',
    'set',
    'dns_server',
    '127.0.0.1',
    'dns_key_file',
    keyFile,
    'proxy',
    'external',
  );
  await server.up('--no-ipv6');
  expect((await server.attempt('status')).stdout).toMatch(/error +proxy .*wiretown nginx/);

  host.write('nginx.conf', config(/^# +(include .*)/m.exec(await server.cli('nginx'))[1]));
  await server.runJobs();
  await expect.poll(async () => (await server.json('status')).status).toBe('ok');
  const admin = await server.connect('admin', server.welcome);
  expect((await admin.api('POST', 'peer', { name: 'tv' })).status).toBe(201);
  expect(await admin.host.dig('-x', '10.99.1.2')).toEqual(['tv.admin.mynet.']);
  expect(await host.run('pgrep', '-c', '-x', 'named')).toBe('1');

  await server.cli('down');
  await host.run('nginx', '-t', '-c', `${host.dir}/nginx.conf`);
  expect(await host.run('curl', '-s', `http://${host.address}/`)).toBe('theirs');
});

test("on an interface that wg-quick owns, others' peers are reported and left alone, and ours are kept in its file", async () => {
  const foreign = makeKeyPair().publicKey;
  const text = `# Ours since 2019\n[Interface]\nAddress=10.50.0.1/24 # do not change\nListenPort=4200\nPrivateKey=${makeKeyPair().privateKey}\n\n[Peer]\n# Bob\nPublicKey=${foreign}\nAllowedIPs=10.50.0.2\n`;
  const file = server.host.write('wg7.conf', text);
  await wgQuick(server.host, 'up', file);
  await server.cli('settings', 'set', 'interface_file', file);
  await server.up();
  const admin = await server.connect('admin', server.welcome);
  const withAdmin = readFileSync(file, 'utf8');

  expect([admin.ipv4, withAdmin.startsWith(text)]).toEqual(['10.50.0.3', true]);
  expect(await server.cli('status')).toContain(`leaves alone: ${foreign}`);
  expect((await admin.api('POST', 'peer', { name: 'hijack', pubkey: foreign })).code).toBe('key_taken');
  const { peer } = (await admin.api('POST', 'peer', { name: 'tv' })).body;
  expect(readFileSync(file, 'utf8')).toContain(peer.pubkey);
  await admin.api('DELETE', 'peer', { host: 'tv' });
  expect(readFileSync(file, 'utf8')).toBe(withAdmin);

  await server.cli('down');
  expect(await server.host.run('wg', 'show', 'wg7', 'allowed-ips')).toContain(`${foreign}\t10.50.0.2/32`);
  for (const verb of ['down', 'up']) await wgQuick(server.host, verb, file);
  await admin.reconnect();
});
