import { X509Certificate } from 'node:crypto';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Device } from '../../harness/device.ts';
import { Lab } from '../../harness/lab.ts';
import { startNetwork } from '../../harness/server.ts';

const lab = new Lab();
let server, admin, old;

beforeAll(async () => {
  ({ server, admin } = await startNetwork(lab));
  old = new Device(await lab.host('old'), server);
  await old.host.run('sysctl', '-w', ...['all', 'default'].map((on) => `net.ipv6.conf.${on}.disable_ipv6=1`));
});
afterAll(() => lab.close());

const withKey = (config) => config.replace(/^# PrivateKey.*/m, /^PrivateKey.*/m.exec(old.config)[0]);

test('a host with IPv6 off fails on the usual config, and connects with --ipv6 no: split, with a site, and full', async () => {
  await expect(old.tunnelUp(await server.cli('user', 'add', 'bob', '--device', 'usual'))).rejects.toThrow(
    /IPv6 is disabled|Permission denied/,
  );
  old.file = undefined;
  await admin.adminApi('POST', 'site', { name: 'shop', ranges: '192.168.70.0/24,fd70::/64', access: 'bob' });
  expect(await server.cli('peer', 'config', 'bob', 'usual')).toContain('fd70::/64');

  await old.connect(await server.cli('peer', 'add', 'bob', 'old', '--ipv6', 'no'));
  expect(old.config).toContain('AllowedIPs = 10.99.0.0/16, 192.168.70.0/24\n');
  expect([await old.host.pings('pc.admin.mynet'), await admin.host.pings('old.bob.mynet')]).toEqual([
    true,
    true,
  ]);

  await admin.adminApi('PATCH', 'settings', { egress: 'on' });
  await old.connect(withKey(await server.cli('peer', 'set', 'bob', 'old', '--profile', 'full')));
  expect(old.config).toContain('AllowedIPs = 0.0.0.0/0\n');
});

test('names, the certificate and rules follow when IPv6 goes and comes back, across a rename', async () => {
  const carol = await server.addUser('carol', 'pc');
  await admin.adminApi('PATCH', 'settings', { policy: 'isolated' });
  await admin.adminApi('POST', 'rule', { from: 'admin', to: 'pc.carol' });
  const state = async (name) => ({
    aaaa: await admin.host.dig('AAAA', `${name}.carol.mynet`),
    reverse: await admin.host.dig('-x', carol.ipv6),
    certified: Boolean(
      new X509Certificate(await server.cli('cert', 'get', 'carol', name)).checkIP(carol.ipv6),
    ),
    reached: [await admin.host.pings(carol.ipv4), await admin.host.pings(carol.ipv6)],
  });

  const off = await admin.adminApi('PATCH', 'peer', { host: 'pc.carol.mynet', ipv6: false });
  expect(off.body.peer).toMatchObject({ ipv6: null, ipv6Off: true, outdated: true, bypass: [] });
  await expect
    .poll(() => state('pc'))
    .toEqual({ aaaa: [], reverse: [], certified: false, reached: [true, false] });

  await admin.adminApi('PATCH', 'peer', { host: 'pc.carol.mynet', name: 'desk' });
  const on = await server.json('peer', 'set', 'carol', 'desk', '--ipv6', 'yes');
  expect(on.peer).toMatchObject({ ipv6: carol.ipv6, ipv6Off: false, outdated: false });
  await expect
    .poll(() => state('desk'))
    .toEqual({ aaaa: [carol.ipv6], reverse: ['desk.carol.mynet.'], certified: true, reached: [true, true] });
});
