import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Lab } from '../../harness/lab.ts';
import { ECHO_PORTS, startProber } from '../../harness/prober.ts';
import { Server } from '../../harness/server.ts';

const lab = new Lab();
const [INTERNET, INTERNET6, LAN, METADATA_LIKE] = [
  '203.0.113.9',
  '2001:db8:9::9',
  '192.168.7.9',
  '169.254.7.9',
];
let server, admin, alice, nas, bob, outside, devices;

beforeAll(async () => {
  server = new Server(await lab.host('server'));
  // A stand-in for nft that notes each script that is loaded, and each listing.
  const real = await server.host.run('which', 'nft');
  server.host.write(
    'nft',
    `#!/bin/sh\n[ "$1" = --file ] && echo >>${server.host.dir}/nft-loads\n[ "$2" = list ] && echo >>${server.host.dir}/nft-lists\nexec ${real} "$@"\n`,
    0o700,
  );
  server.env.PATH = `${server.host.dir}:${process.env.PATH}`;
  // One lab host plays the internet and the server's LAN. It has no route back to the tunnel, so only NAT gets an answer.
  outside = await lab.host('outside');
  for (const address of [INTERNET, INTERNET6, LAN, METADATA_LIKE]) {
    await outside.run('ip', 'address', 'add', address, 'dev', 'lo');
    await server.host.run(
      'ip',
      'route',
      'add',
      address,
      'via',
      address.includes(':') ? outside.address6 : outside.address,
    );
  }
  await server.up();
  admin = await server.connect('admin', server.welcome);
  alice = await server.addUser('alice', 'pc');
  [nas, bob] = await Promise.all([server.addPeer('alice', 'nas'), server.addUser('bob', 'pc')]);
  devices = { 'pc.admin': admin, 'pc.alice': alice, 'nas.alice': nas, 'pc.bob': bob };
  await Promise.all([
    startProber(outside),
    startProber(server.host),
    ...Object.values(devices).map((device) => device.prober()),
  ]);
});
afterAll(() => lab.close());

const reaches = async (device, ...targets) => (await device.prober())(...targets);
const settings = (changes) => admin.adminApi('PATCH', 'settings', changes);

describe('rules', () => {
  test('by default members reach each other, and adding a device loads nothing into nftables', async () => {
    expect(await reaches(bob, nas.ipv4, nas.ipv6)).toEqual([true, true]);
    const loads = () => server.host.run('wc', '-l', 'nft-loads');
    const before = await loads();
    expect((await alice.api('POST', 'peer', { name: 'extra' })).status).toBe(201);
    expect([before, await loads()]).toEqual(['1 nft-loads', '1 nft-loads']);
  });

  test("isolated, a user's devices reach only each other, and a connection that was open is cut", async () => {
    expect(await reaches(bob, { address: nas.ipv4, hold: 'a' })).toEqual([true]);
    await settings({ policy: 'isolated' });
    expect(await reaches(bob, { address: nas.ipv4, hold: 'a' }, nas.ipv4, nas.ipv6)).toEqual([
      false,
      false,
      false,
    ]);
    expect(await reaches(alice, nas.ipv4, nas.ipv6, bob.ipv4)).toEqual([true, true, false]);
    const tablet = await server.addPeer('alice', 'tablet');
    expect([await tablet.host.pings(nas.ipv4), await tablet.host.pings(bob.ipv4)]).toEqual([true, false]);
  });

  test('a member shares one port with one user, and taking it back ends the connection', async () => {
    expect(
      (await bob.api('POST', 'share', { host: 'nas.alice.mynet', user: 'bob', port: 7000 })).status,
    ).toBe(404);
    const { rule } = (await alice.api('POST', 'share', { host: 'nas', user: 'Bob', port: 7000 })).body;
    expect(
      await reaches(
        bob,
        { address: nas.ipv6, hold: 'b' },
        { address: nas.ipv4, port: 7001 },
        { address: nas.ipv4, protocol: 'udp' },
        alice.ipv4,
      ),
    ).toEqual([true, false, false, false]);
    expect(await Promise.all([reaches(admin, nas.ipv4), reaches(nas, bob.ipv4)])).toEqual([[false], [false]]);
    expect(await server.cli('rule', 'check', 'pc.bob', 'nas.alice', '--port', '7000')).toContain(
      `Yes. Rule ${rule.id}`,
    );

    expect((await bob.api('DELETE', 'share', { id: rule.id })).status).toBe(404);
    await alice.api('DELETE', 'share', { id: rule.id });
    expect(await reaches(bob, { address: nas.ipv6, hold: 'b' })).toEqual([false]);
  });

  test('the rules of a deleted device, user or group go with it', async () => {
    const { peer } = await server.json('user', 'add', 'temp', '--device', 'pc');
    await server.cli('group', 'add', 'crew', 'temp');
    for (const from of ['temp', 'pc.temp', 'group:crew', peer.ipv4])
      expect((await admin.adminApi('POST', 'rule', { from, to: 'alice' })).status).toBe(201);
    await admin.adminApi('DELETE', 'user', { user: 'temp' });
    await admin.adminApi('DELETE', 'group', { name: 'crew' });
    expect((await admin.adminApi('GET', 'rule')).body.rules).toEqual([]);
    expect(await server.host.run('nft', 'list', 'ruleset')).not.toContain(peer.ipv4);
  });

  test('for random rules, the answer to "can A reach B?" is what real packets find', async () => {
    const names = Object.keys(devices);
    const party = fc.constantFrom(
      'everyone',
      'admin',
      'alice',
      'bob',
      'group:one',
      'group:two',
      ...names,
      '10.99.2.0/30',
      `${bob.ipv6}/112`,
    );
    const service = fc.constantFrom(
      {},
      { protocol: 'udp' },
      { port: '7000' },
      { port: '7001-8000' },
      { protocol: 'udp', port: '7000-7001' },
      { protocol: 'icmp' },
    );
    const users = fc.subarray(['admin', 'alice', 'bob']);
    const worlds = fc.sample(
      fc.record({
        one: users,
        two: users,
        rules: fc.array(fc.tuple(party, party, service), { minLength: 4, maxLength: 7 }),
      }),
      5,
    );
    const questions = names.map((from) =>
      names
        .filter((to) => to !== from)
        .flatMap((to) =>
          ['ipv4', 'ipv6'].flatMap((family) =>
            ['tcp', 'udp'].flatMap((protocol) =>
              ECHO_PORTS.map((port) => ({
                from: devices[from][family],
                address: devices[to][family],
                protocol,
                port,
              })),
            ),
          ),
        ),
    );
    for (const name of ['one', 'two']) await admin.adminApi('POST', 'group', { name });
    const seen = new Set();

    for (const world of worlds) {
      for (const name of ['one', 'two']) await admin.adminApi('PATCH', 'group', { name, users: world[name] });
      for (const [from, to, rest] of world.rules) await admin.adminApi('POST', 'rule', { from, to, ...rest });
      const urls = questions
        .flat()
        .map(
          ({ from, address, protocol, port }) =>
            `https://admin.hn.mynet/api/reach?from=${from}&to=${address}&protocol=${protocol}&port=${port}`,
        );
      const answers = (await admin.host.run('curl', '-sS', '--cacert', admin.ca, ...urls))
        .split('\n')
        .map((line) => JSON.parse(line).allowed);
      const found = (
        await Promise.all(
          names.map((name, index) =>
            reaches(devices[name], ...questions[index].map((question) => ({ ...question, wait: 2500 }))),
          ),
        )
      ).flat();
      expect(
        urls.filter((_url, index) => answers[index] !== found[index]),
        JSON.stringify(world),
      ).toEqual([]);
      const pinged = (
        await admin.adminApi('GET', 'reach', { from: 'pc.bob', to: nas.ipv6, protocol: 'icmp' })
      ).body.allowed;
      expect(await bob.host.pings(nas.ipv6)).toBe(pinged);
      seen.add(found.join());
      for (const { id } of (await admin.adminApi('GET', 'rule')).body.rules)
        await admin.adminApi('DELETE', 'rule', { id });
    }
    expect(seen.size).toBeGreaterThan(3);
  }, 300_000);

  test("a set that someone empties is filled again, and others' tables are never touched", async () => {
    await server.host.run('nft', 'add table inet theirs; flush set inet wiretown_mynet owned4');
    await server.runJobs();
    await expect.poll(() => reaches(alice, nas.ipv4)).toEqual([true]);
    expect(await server.host.run('nft', 'list', 'tables')).toContain('theirs');
    expect(server.output.match(/changed from outside/g)).toHaveLength(1);
  });

  test('the table is not listed while all changes to it are ours, and an element slipped in among them is removed', async () => {
    // A round that does nothing leaves no sign to wait for. It begins within a second.
    const listingsOfRound = async () => {
      const before = await server.host.run('cat', 'nft-lists');
      await server.runJobs();
      await sleep(1500);
      return (await server.host.run('cat', 'nft-lists')).length - before.length;
    };
    await expect.poll(listingsOfRound).toBe(0);
    await admin.api('POST', 'peer', { name: 'ours' });
    expect(await listingsOfRound()).toBe(0);

    await server.host.run('nft', 'add element inet wiretown_mynet owner4 { 10.99.200.1 : 1 }');
    await admin.api('DELETE', 'peer', { host: 'ours' });
    await server.runJobs();
    await expect.poll(() => server.host.run('nft', 'list', 'ruleset')).not.toContain('10.99.200.1');
  });
});

describe('routing', () => {
  // wg-quick needs kernel features for a /0 that the lab may lack, so the same is said in two halves.
  const inHalves = (config) => config.replace('0.0.0.0/0, ::/0', '0.0.0.0/1, 128.0.0.0/1, ::/1, 8000::/1');

  test("a full tunnel needs egress, and then reaches the internet but not the server's LAN", async () => {
    expect((await alice.api('PATCH', 'peer', { host: 'nas', profile: 'full' })).code).toBe('egress_off');
    await nas.tunnelUp(inHalves(nas.config.replace(/^AllowedIPs = .*/m, 'AllowedIPs = 0.0.0.0/0, ::/0')));
    expect(await reaches(nas, alice.ipv4, INTERNET, INTERNET6)).toEqual([true, false, false]);

    await settings({ egress: 'on' });
    const { config, peer } = (await alice.api('PATCH', 'peer', { host: 'nas', profile: 'full' })).body;
    expect([/^AllowedIPs = (.*)/m.exec(config)[1], peer.outdated]).toEqual(['0.0.0.0/0, ::/0', true]);
    await nas.host.run('ip', 'route', 'add', outside.address, 'dev', 'wg0');
    await server.host.run('ip', 'address', 'add', '192.168.7.1/32', 'dev', 'eth0');
    const closed = [LAN, METADATA_LIKE, outside.address, '192.168.7.1'];
    expect(await reaches(nas, { address: INTERNET, hold: 'c' }, INTERNET6, ...closed)).toEqual([
      true,
      true,
      false,
      false,
      false,
      false,
    ]);
    for (const [to, allowed] of [[INTERNET, true], ...closed.map((address) => [address, false])]) {
      expect(
        (await admin.adminApi('GET', 'reach', { from: 'nas.alice', to, port: 7000 })).body.allowed,
        to,
      ).toBe(allowed);
    }
  });

  test('a rule opens the LAN, and new split configs include it', async () => {
    await server.cli('rule', 'add', 'alice', '192.168.7.0/24', '--port', '7000');
    expect(await reaches(nas, LAN, { address: LAN, port: 7001 })).toEqual([true, false]);
    expect((await alice.api('GET', 'config', { host: 'pc' })).body).toMatchObject({
      outdated: true,
      config: expect.stringMatching(/^AllowedIPs = .*, 192\.168\.7\.0\/24$/m),
    });
    expect((await bob.api('GET', 'peer')).body.peers[0].outdated).toBe(false);
  });

  test('a bypassed domain and the endpoint stay outside a tunnel that still works, and the bypass can be switched off', async () => {
    await admin.adminApi('POST', 'record', { name: 'bank', type: 'A', value: INTERNET });
    expect((await alice.api('PATCH', 'peer', { host: 'nas', bypass: '10.99.1.0/24' })).code).toBe(
      'bad_range',
    );
    expect((await alice.api('PATCH', 'peer', { host: 'nas', bypass: 'nothing.mynet' })).code).toBe(
      'no_such_name',
    );
    await nas.connect(
      (await alice.api('PATCH', 'peer', { host: 'nas', bypass: 'Bank.mynet., 10.0.0.0/8', rekey: true })).body
        .config,
    );
    const device = async (address) =>
      /dev (\w+)/.exec((await nas.host.attempt('ip', 'route', 'get', address)).stdout)?.[1];
    expect(
      await Promise.all(
        [server.host.address, INTERNET, '203.0.113.8', '10.1.1.1', alice.ipv4, INTERNET6].map(device),
      ),
    ).toEqual(['eth0', undefined, 'wg0', undefined, 'wg0', 'wg0']);

    const { config, peer } = (
      await alice.api('PATCH', 'peer', { host: 'nas', bypass_off: 'bank.mynet,10.0.0.0/8', dns: false })
    ).body;
    expect([config.includes('AllowedIPs = 0.0.0.0/0, ::/0'), config.includes('DNS'), peer.bypass[0]]).toEqual(
      [true, false, { target: 'bank.mynet', ranges: [`${INTERNET}/32`], enabled: false }],
    );
    expect((await alice.api('PATCH', 'peer', { host: 'nas', applied: true })).body.peer.outdated).toBe(false);
  });
});

test('the activity log is empty until it is on; then it has connections with names and bytes, within its bound', async () => {
  const log = async (filter) => (await admin.adminApi('GET', 'activity', filter)).body.connections;
  await settings({ policy: 'open' });
  await server.runJobs();
  expect(await log()).toEqual([]);

  await server.host.run('conntrack', '-F');
  await settings({ activity: 'on', activity_rows: 20 });
  await server.runJobs();
  await admin.adminApi('POST', 'record', { name: 'files', type: 'CNAME', value: 'pc.alice.mynet' });
  expect(
    await reaches(bob, { address: (await bob.host.dig('files.mynet')).at(-1), port: 8000, hold: 'd' }),
  ).toEqual([true]);
  await expect
    .poll(() => log({ user: 'bob', port: 8000 }))
    .toMatchObject([
      {
        device: 'pc.bob.mynet',
        destination: alice.ipv4,
        name: 'files.mynet',
        protocol: 'tcp',
        sent: expect.toSatisfy((bytes) => bytes > 100),
      },
    ]);
  expect((await bob.api('GET', 'peer')).body.network.activity).toBe('on');

  await reaches(bob, ...Array(40).fill({ address: alice.ipv4, protocol: 'udp' }));
  await expect.poll(async () => (await log()).map(({ protocol }) => protocol)).toEqual(Array(20).fill('udp'));
});
