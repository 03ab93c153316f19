// A network whose first server has all that a packet can meet: a LAN, a container, NAT rules, a site and a second server.
import { Device } from './device.ts';
import { until } from './lab.ts';
import { PUBLISHED_PORT, runContainer } from './neighbours.ts';
import { startPostgres } from './postgres.ts';
import { startProber } from './prober.ts';
import { Server } from './server.ts';
import { totpCode } from './totp.ts';

/** Ports of the server that its NAT leads to an echo: in the container, on itself, on 127.0.0.1, and on a device. */
export const NAT_PORTS = { published: PUBLISHED_PORT, redirected: 9001, loopback: 9002, device: 9003 };

/** Each as an IPv4 and an IPv6 address. All are on hosts of the lab. */
export const PLACES = {
  "the server's LAN address": ['192.168.1.1', 'fd00:1::1'],
  "the server's public address": ['203.0.113.1', '2001:db8:1::1'],
  "the second server's public address": ['203.0.113.2', '2001:db8:2::2'],
  'a LAN host': ['192.168.1.9', 'fd00:1::9'],
  'a host on an on-link route': ['203.0.113.73', '2001:db8:1::9'],
  'a host on an on-link route of another table': ['203.0.113.137', '2001:db8:3::9'],
  'the internet': ['192.0.2.9', '2001:db8:9::9'],
  'a host behind the site': ['192.168.60.9', 'fd00:60::9'],
};

export const shell = (host, script) => host.run('bash', '-ec', script);

// wg-quick needs kernel features for a /0 that the lab may lack, so the same is said in two halves.
const everything = (config) =>
  config.replace(/^AllowedIPs = .*/m, 'AllowedIPs = 0.0.0.0/1, 128.0.0.0/1, ::/1, 8000::/1');

async function surround(lab, one, two) {
  const [lan, neighbour, onLink, internet] = await Promise.all([
    lab.bridge('lan'),
    lab.bare('neighbour'),
    lab.bare('on-link'),
    lab.host('internet'),
  ]);
  await one.plugInto(lan, 'eth1', '192.168.1.1/24', 'fd00:1::1/64', '203.0.113.1/32', '2001:db8:1::1/128');
  await neighbour.plugInto(lan, 'eth0', '192.168.1.9/24', 'fd00:1::9/64');
  await onLink.plugInto(
    lan,
    'eth0',
    '203.0.113.73/32',
    '203.0.113.137/32',
    '2001:db8:1::9/128',
    '2001:db8:3::9/128',
  );
  const add = (host, addresses) =>
    shell(host, addresses.map((it) => `ip address add ${it} dev lo`).join('\n'));
  const via = ({ address, address6 }, [ipv4, ipv6]) =>
    `ip route add ${ipv4} via ${address}; ip route add ${ipv6} via ${address6}`;
  await Promise.all([
    add(internet, PLACES['the internet']),
    add(two, PLACES["the second server's public address"]),
    shell(neighbour, 'ip route add default via 192.168.1.1; ip route add default via fd00:1::1'),
    shell(onLink, 'ip -4 route add default dev eth0; ip -6 route add default dev eth0'),
    shell(
      one,
      `${via(internet, PLACES['the internet'])}
       ${via(two, PLACES["the second server's public address"])}
       ip route add 203.0.113.64/26 dev eth1; ip route add 2001:db8:1::/64 dev eth1
       ip route add 203.0.113.128/26 dev eth1 table 7; ip route add 2001:db8:3::/64 dev eth1 table 7
       ip -4 rule add lookup 7; ip -6 rule add lookup 7`,
    ),
  ]);
  const [fromNeighbour] = await Promise.all([neighbour, onLink, internet].map(startProber));
  return { neighbour, onLink, fromNeighbour };
}

async function buildSite(lab, gateway) {
  const [lan, behind] = await Promise.all([lab.bridge('site'), lab.bare('behind')]);
  await gateway.host.plugInto(lan, 'eth1', '192.168.60.1/24', 'fd00:60::1/64');
  await behind.plugInto(lan, 'eth0', '192.168.60.9/24', 'fd00:60::9/64');
  await gateway.host.run('sysctl', '-w', 'net.ipv4.ip_forward=1', 'net.ipv6.conf.all.forwarding=1');
  await shell(behind, 'ip route add default via 192.168.60.1; ip route add default via fd00:60::1');
  return { gateway, fromBehindSite: await startProber(behind) };
}

async function translatePorts(host, device) {
  const { redirected, loopback } = NAT_PORTS;
  const to = (port) => `iifname mynet meta l4proto { tcp, udp } th dport ${port}`;
  await host.run('sysctl', '-w', 'net.ipv4.conf.all.route_localnet=1');
  await host.run(
    'nft',
    `table inet theirs { chain ports { type nat hook prerouting priority dstnat;
      ${to(redirected)} redirect to :7000;
      ${to(loopback)} dnat ip to 127.0.0.1:7000;
      ${to(NAT_PORTS.device)} dnat ip to ${device.ipv4}:7000;
      ${to(NAT_PORTS.device)} dnat ip6 to [${device.ipv6}]:7000; }; }`,
  );
}

/** Two-factor is on for admins. The admin and alice have sessions, the printer is exempt, and bob has no session. */
export async function startBusyNetwork(lab) {
  const server = new Server(await lab.host('server'));
  const two = Object.assign(new Server(await lab.host('two')), { name: 'two' });
  const [around, container] = await Promise.all([
    surround(lab, server.host, two.host),
    runContainer(server.host),
    lab.host('postgres').then(async (host) => server.up('--database', (await startPostgres(host)).url)),
  ]);
  async function connect(name, config) {
    const device = new Device(await lab.host(name), server);
    device.gateway = '10.99.0.1';
    await device.connect(everything(config));
    await Promise.all([device.fetchCa(), device.prober()]);
    return device;
  }
  const admin = await connect('admin', server.welcome);
  const addUser = async (user, more) =>
    (await admin.adminApi('POST', 'user', { user, host: 'pc', ...more })).body.config;
  // These are made while there is only one server to give them.
  const configs = {};
  for (const user of ['alice', 'bob', 'things', 'disabled', 'expired'])
    configs[user] = await addUser(user, { role: user === 'things' ? 'host' : 'member' });
  const office = await server.cli('site', 'add', 'office', '192.168.60.0/24,fd00:60::/64', '--plain');
  const token = await server.cli('server', 'add', 'two', '--endpoint', two.host.address);
  await until('the public listener', () => server.host.run('ss', '-Hltn', 'sport = :51820'));
  await two.cli('server', 'join', token);
  const [alice, bob, printer, disabled, expired, far, site] = await Promise.all([
    ...Object.entries(configs).map(([user, config]) => connect(user, config)),
    two.up().then(async () => connect('far', await addUser('far', { server: 'two' }))),
    connect('office', office).then((gateway) => buildSite(lab, gateway)),
  ]);
  const { servers } = await server.json('server', 'list');
  const addressesOf = (wanted) =>
    servers.filter(({ name }) => name === wanted).flatMap(({ ipv4, ipv6 }) => [ipv4, ipv6]);
  const spareAddresses = ['10.99.250.1', addressesOf('hn')[1].replace(/1$/, 'fa01')];
  for (const address of spareAddresses) await server.host.run('ip', 'address', 'add', address, 'dev', 'lo');
  const [fromServer] = await Promise.all([
    startProber(server.host),
    startProber(two.host),
    translatePorts(server.host, printer),
    server.cli('peer', 'set', 'things', 'pc', '--exempt'),
    server.cli('peer', 'set', 'disabled', 'pc', '--disabled'),
    server.cli('peer', 'set', 'expired', 'pc', '--expires', '3s'),
    server.cli('settings', 'set', 'totp', 'admins'),
  ]);
  for (const device of [admin, alice])
    await device.api('POST', 'session', { code: totpCode((await device.api('POST', 'totp')).body.secret) });
  await until('the expiry', async () => !(await expired.online()));
  return {
    ...{ server, two, container, fromServer, ...around, ...site },
    ...{ admin, alice, bob, printer, disabled, expired, far },
    spareAddresses,
    tunnelAddresses: { one: addressesOf('hn'), two: addressesOf('two') },
  };
}
