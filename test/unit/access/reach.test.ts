import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compile } from '../../../lib/network/access/compile.ts';
import { closedToEgress, readAccess } from '../../../lib/network/access/model.ts';
import { canReach } from '../../../lib/network/access/reach.ts';
import { addRoute, noteForeignPeers } from '../../../lib/network/addresses/routes.ts';
import { writeSettings } from '../../../lib/network/settings.ts';
import { contains, covers, overlaps, parseAddress, parseCidr } from '../../../lib/values/address.ts';
import {
  NO_SURROUNDINGS,
  outermost,
  partsInTunnel,
  surroundingsOf,
} from '../../../lib/values/surroundings.ts';
import { makeNetwork } from '../../harness/rules.ts';

const within = (ranges, address) => ranges.some((range) => contains(parseCidr(range), parseAddress(address)));
const around = (...routes) => surroundingsOf(routes, [], 'mynet');

test.each([
  ['an on-link route', '203.0.113.9', { dst: '203.0.113.0/24', dev: 'eth0' }],
  ['one of another table', '2001:db8:1::9', { dst: '2001:db8:1::/64', dev: 'eth0', table: '7' }],
  [
    'one with several paths',
    '203.0.113.9',
    { dst: '203.0.113.0/24', nexthops: [{ dev: 'a' }, { dev: 'b' }] },
  ],
  ['a range that the host answers for', '203.0.113.9', { type: 'local', dst: '203.0.113.0/24', dev: 'lo' }],
  ['an address on the tunnel', '203.0.113.9', { type: 'local', dst: '203.0.113.9', dev: 'mynet' }],
  ['a gateway outside every subnet', '203.0.113.9', { dst: 'default', gateway: '203.0.113.9', dev: 'eth0' }],
  [
    'a gateway of the other family',
    '2001:db8::9',
    { dst: 'default', via: { host: '2001:db8::9' }, dev: 'eth0' },
  ],
])('egress leaves closed %s', (_name, address, route) => {
  expect([around(), around(route)].map((it) => within(closedToEgress(it), address))).toEqual([false, true]);
});

test.each([
  ['a default route without a gateway', '203.0.113.9', { dst: 'default', dev: 'ppp0' }],
  ["a VPN client's half of everything", '203.0.113.9', { dst: '128.0.0.0/1', dev: 'tun0' }],
  ['all of IPv6 through a tunnel broker', '2001:db8::9', { dst: '2000::/3', dev: 'sit1' }],
  [
    "a transparent proxy's local route",
    '203.0.113.9',
    { type: 'local', dst: 'default', dev: 'lo', table: '9' },
  ],
  ['a route through a gateway', '203.0.113.9', { dst: '203.0.113.0/24', gateway: '192.0.2.1', dev: 'eth0' }],
  [
    'one through two',
    '203.0.113.9',
    { dst: '203.0.113.0/24', nexthops: [{ gateway: '192.0.2.1' }, { gateway: '192.0.2.2' }] },
  ],
])('%s is no LAN', (_name, address, route) => {
  expect(within(closedToEgress(around(route)), address)).toBe(false);
});

test("egress leaves closed the clouds' services, broadcast, multicast, and IPv4 addresses written as IPv6", () => {
  const addresses = [
    '169.254.169.254',
    '168.63.129.16',
    '192.0.0.192',
    '100.100.100.200',
    'fd00:ec2::254',
    '255.255.255.255',
    '239.1.1.1',
    'ff05::2',
    'fec0::1',
    '::ffff:192.168.1.1',
  ];
  expect(addresses.filter((address) => !within(closedToEgress(NO_SURROUNDINGS), address))).toEqual([]);
});

test("only a route that outranks the tunnel's takes addresses from a peer's range", () => {
  const ours = { dst: '192.168.0.0/23', dev: 'mynet', metric: 4096 };
  const left = (route) => partsInTunnel(ours.dst, around(ours, { dev: 'eth0', ...route }));
  expect(left({ dst: '192.168.1.0/24', metric: 9000 })).toEqual(['192.168.0.0/24']);
  expect(left({ dst: ours.dst, gateway: '192.0.2.1' })).toEqual([]);
  for (const route of [
    { dst: '192.168.0.0/16' },
    { dst: ours.dst, metric: 9000 },
    { dst: ours.dst, table: '7' },
  ])
    expect(left(route)).toEqual([ours.dst]);
});

test('the outermost ranges cover all the others, overlap nowhere, and do not depend on the order', () => {
  const range = fc
    .tuple(fc.nat(255), fc.integer({ min: 0, max: 8 }), fc.boolean())
    .map(([last, bits, six]) =>
      parseCidr(six ? `::${last.toString(16)}/${120 + bits}` : `0.0.0.${last}/${24 + bits}`),
    );
  fc.assert(
    fc.property(fc.array(range), (ranges) => {
      const kept = outermost(ranges);
      expect(ranges).toEqual(expect.arrayContaining(kept));
      expect(ranges.every((it) => kept.some((outer) => covers(outer, it)))).toBe(true);
      expect(kept.some((a, index) => kept.slice(0, index).some((b) => overlaps(a, b)))).toBe(false);
      expect(outermost(ranges.toReversed())).toEqual(kept);
    }),
  );
});

test("an exempt peer's range does not free the devices and ranges that lie inside it", async () => {
  const { network, db, user } = await makeNetwork();
  const [router, other] = [await user('router', 'box', { role: 'host' }), await user('other')];
  await db.updateTable('peers').set({ exempt: 1 }).where('id', '=', router.id).execute();
  await writeSettings(db, { totp: 'required' });
  for (const [peer, range] of [
    [router, '10.99.0.0/17'],
    [router, '192.168.0.0/16'],
    [other, '192.168.5.0/24'],
  ])
    await addRoute(db, network.plan, peer.id, parseCidr(range));
  const { sessionFree } = compile(await readAccess(db, network.plan), NO_SURROUNDINGS, new Map()).plan;
  for (const [from, free] of [
    ['10.99.100.1', true],
    ['192.168.4.1', true],
    [other.ipv4, false],
    ['192.168.5.1', false],
  ]) {
    const { allowed } = await canReach(network, NO_SURROUNDINGS, { from, to: '10.99.0.1', protocol: 'icmp' });
    expect([within(sessionFree, from), allowed], from).toEqual([free, free]);
  }
});

test('a peer that Wiretown does not manage counts as a member that can have no session', async () => {
  const { network, db, user } = await makeNetwork();
  const { ipv4 } = await user('alice');
  await noteForeignPeers(db, [{ pubkey: 'theirs', allowedIps: ['10.99.200.1/32'] }]);
  const reaches = async (from, to) =>
    (await canReach(network, NO_SURROUNDINGS, { from, to, protocol: 'icmp' })).allowed;
  const answers = () =>
    Promise.all([
      reaches('10.99.200.1', ipv4),
      reaches(ipv4, '10.99.200.1'),
      reaches('10.99.200.1', '10.99.0.1'),
    ]);
  expect([await answers(), await reaches('10.99.200.2', ipv4)]).toEqual([[true, true, true], false]);
  await writeSettings(db, { policy: 'isolated' });
  expect(await answers()).toEqual([false, false, true]);
  await writeSettings(db, { totp: 'required' });
  expect(await answers()).toEqual([false, false, false]);
});

test("an answer about egress says when it is another server's to give", async () => {
  const { network, db, user } = await makeNetwork();
  const { ipv4 } = await user('alice');
  await writeSettings(db, { egress: 'on' });
  const reasonAt = async (name, to) =>
    (
      await canReach({ ...network, server: { ...network.server, name } }, NO_SURROUNDINGS, {
        from: ipv4,
        to,
        protocol: 'icmp',
      })
    ).reason;
  expect(await reasonAt('two', '192.0.2.1')).toContain('at the server hn');
  expect([await reasonAt('hn', '192.0.2.1'), await reasonAt('two', '10.99.0.1')]).toEqual([
    'Egress is on, and that is the internet.',
    'Devices reach the server.',
  ]);
});
