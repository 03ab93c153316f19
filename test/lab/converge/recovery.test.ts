import { appendFileSync, existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { makeKeyPair } from '../../../lib/values/key.ts';
import { killable } from '../../harness/kill-at.ts';
import { Lab } from '../../harness/lab.ts';
import { Server, startNetwork } from '../../harness/server.ts';

const lab = new Lab();
let server, admin, zoneFile;

beforeAll(async () => {
  ({ server, admin } = await startNetwork(lab));
  zoneFile = join(server.home, 'bind/zones/mynet.zone');
});
afterAll(() => lab.close());

const dashboardWorks = () =>
  expect.poll(async () => (await admin.curl('https://hn.mynet/api/peer', '-6')).status).toBe(200);
const nsupdate = (...lines) =>
  server.host.run(
    'nsupdate',
    '-k',
    join(server.home, 'bind/tsig.key'),
    server.host.write('update', `server 127.0.0.1\n${lines.join('\n')}\nsend\n`),
  );

test.each(['nginx', 'named'])('%s is started again when it is killed', async (name) => {
  const pid = await server.pidOf(name);
  await server.signal('KILL', pid);
  await expect.poll(async () => ![pid, ''].includes(await server.pidOf(name))).toBe(true);
  await dashboardWorks();
});

test.each([
  ['deleted', ['ip', 'link', 'delete', 'mynet']],
  ['switched off', ['ip', 'link', 'set', 'mynet', 'down']],
  [
    'lost with wireguard-go',
    ['bash', '-c', 'pid=$(pgrep -x wireguard-go) && kill -KILL $pid || ip link delete mynet'],
  ],
])('the peers are back without anyone acting when the interface is %s', async (_how, command) => {
  await server.host.run(...command);
  await expect
    .poll(() => server.host.succeeds('bash', '-c', 'ip -6 address show up dev mynet | grep -q fd'))
    .toBe(true);
  await expect.poll(() => server.tunnels()).toHaveLength(1);
  await admin.reconnect();
  await dashboardWorks();
});

test('the firewall table is restored when someone flushes it, and health says so', async () => {
  const before = await server.host.run('nft', '--stateless', 'list', 'ruleset');
  await server.host.run('nft', 'flush', 'ruleset');
  await expect.poll(() => server.host.run('nft', '--stateless', 'list', 'ruleset')).toBe(before);
  expect((await server.json('status')).checks).toContainEqual(
    expect.objectContaining({ name: 'firewall', severity: 'warning' }),
  );
});

test('a comparison repairs peers and names that were changed by hand, and leaves added records alone', async () => {
  const { peer } = await server.json('peer', 'add', 'admin', 'tv');
  const wanted = await server.host.run('bash', '-c', 'wg show mynet allowed-ips | sort');
  await server.host.run(
    'wg',
    'set',
    'mynet',
    'peer',
    makeKeyPair().publicKey,
    'allowed-ips',
    `${peer.ipv4}/32`,
  );
  await nsupdate(
    'update add tv.admin.mynet 60 A 192.0.2.1',
    'update delete *.pc.admin.mynet',
    'update add byhand.mynet 60 A 192.0.2.2',
    'update add tv.admin.mynet 60 TXT note',
    'update add odd.mynet 60 TYPE65280 \\# 1 00',
  );
  await server.runJobs();
  await expect.poll(() => server.host.run('bash', '-c', 'wg show mynet allowed-ips | sort')).toBe(wanted);
  await expect
    .poll(() => server.dig('tv.admin.mynet', 'x.pc.admin.mynet'))
    .toEqual([peer.ipv4, 'pc.admin.mynet.', admin.ipv4]);

  await server.cli('peer', 'delete', 'admin', 'tv');
  await server.stop('TERM');
  await server.up();
  expect(await server.dig('byhand.mynet', 'tv.admin.mynet', 'TXT')).toEqual(['192.0.2.2', '"note"']);
});

test('a peer that is removed or given another preshared key by hand is put back by the next routine comparison', async () => {
  const [one, two] = [
    (await server.json('peer', 'add', 'admin', 'one')).peer,
    (await server.json('peer', 'add', 'admin', 'two')).peer,
  ];
  const keys = () => server.host.run('bash', '-c', 'wg show mynet preshared-keys | sort');
  const wanted = await keys();
  // The first round also shows that the comparison has seen both peers, so that only the interface tells of the others.
  for (const harm of [
    [makeKeyPair().publicKey, 'persistent-keepalive', 5],
    [one.pubkey, 'remove'],
    [two.pubkey, 'preshared-key', '/dev/null'],
  ]) {
    await server.host.run('wg', 'set', 'mynet', 'peer', ...harm);
    expect(await keys()).not.toBe(wanted);
    await server.runJobs();
    await expect.poll(keys).toBe(wanted);
  }
});

test('health warns of a name that BIND will not keep, until what stands in its way is gone', async () => {
  const severity = async () => {
    await server.runJobs();
    return (await server.json('status')).checks.find(({ name }) => name === 'dns').severity;
  };
  await nsupdate('update add *.blocked.admin.mynet 60 TYPE65280 \\# 1 00');
  await server.cli('peer', 'add', 'admin', 'blocked');
  await expect.poll(severity).toBe('warning');
  await nsupdate('update delete *.blocked.admin.mynet');
  await expect.poll(severity).toBe('ok');
  expect(await server.dig('CNAME', 'x.blocked.admin.mynet')).toEqual(['blocked.admin.mynet.']);
});

test('a device that was deleted does not get its name back from an old zone file', async () => {
  await server.cli('peer', 'add', 'admin', 'ghost');
  const old = await server.host.run(
    'dig',
    '@127.0.0.1',
    '-k',
    join(server.home, 'bind/tsig.key'),
    '+noall',
    '+answer',
    '+onesoa',
    'AXFR',
    'mynet',
  );
  expect(old).toContain('ghost');
  await server.cli('peer', 'delete', 'admin', 'ghost');
  await server.stop('TERM');
  writeFileSync(zoneFile, `${old}\n`);
  rmSync(`${zoneFile}.jnl`);
  await server.up();
  expect(await server.dig('ghost.admin.mynet', 'byhand.mynet')).toEqual(['192.0.2.2']);
});

test.each([
  ['removed', () => rmSync(zoneFile)],
  ['damaged', () => appendFileSync(zoneFile, 'not a record (\n')],
])('a zone whose file is %s is filled again', async (how, harm) => {
  await server.stop('TERM');
  await server.signal('KILL', await server.pidOf('named'));
  harm();
  await server.up();
  expect(await server.dig('pc.admin.mynet')).toEqual([admin.ipv4]);
  expect(existsSync(`${zoneFile}.damaged`)).toBe(how === 'damaged');
});

test.each(['named', 'nginx'])(
  '%s is found again when Wiretown is killed just as it has started it',
  async (name) => {
    const other = new Server(await lab.host(`killed-at-${name}`));
    const killAt = killable(other);
    killAt(`rename .*/${name}.daemon`);
    await expect(other.up()).rejects.toThrow('up ended');
    await expect.poll(() => other.pidOf(name)).not.toBe('');
    const first = await other.pidOf(name);
    killAt();
    await other.up();
    expect(await other.pidOf(name)).not.toBe(first);
    expect(await other.dig('hn.mynet')).toEqual(['10.99.0.1']);
  },
);
