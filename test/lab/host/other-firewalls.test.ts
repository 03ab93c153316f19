import { afterAll, beforeAll, expect, test } from 'vitest';
import { Lab } from '../../harness/lab.ts';
import { privateEtc, runFirewalld, runUfw } from '../../harness/neighbours.ts';
import { Server, startNetwork } from '../../harness/server.ts';

const lab = new Lab();
let server, host, admin, nas;

beforeAll(async () => {
  ({ server, admin } = await startNetwork(lab));
  host = server.host;
  await privateEtc(host);
  nas = await server.addPeer('admin', 'nas');
  await nas.prober();
});
afterAll(() => lab.close());

const firewalls = async (command = 'status') =>
  (await server.json(command)).checks.find(({ name }) => name === 'firewalls');
const sh = (script) => host.run('bash', '-ec', script);
const ALL = ['UDP port', 'DNS', 'the pages', 'between devices'];

/** The paths that real packets cannot take. The devices' own tunnels are established, so the port is tried from a new one. */
async function lostPaths() {
  const counter = [
    'bash',
    '-c',
    `nft list counter inet wiretown_mynet passed_tunnel | grep -o 'packets [0-9]*'`,
  ];
  const before = await host.run(...counter);
  await admin.host.run('bash', '-c', `echo hello >/dev/udp/${host.address}/51820`);
  const works = await Promise.all([
    host.run(...counter).then((after) => after !== before),
    admin.host.dig('hn.mynet').then((answers) => answers.length > 0),
    admin.curl('https://10.99.0.1/ping', '--max-time', '3').then(({ status }) => status === 204),
    admin.prober().then(async (reaches) => (await reaches(nas.ipv4, nas.ipv6)).every(Boolean)),
  ]);
  return ALL.filter((_, index) => !works[index]);
}

const named = ({ message }) => ALL.filter((words) => message.includes(words));
const RESET = `for program in ip{,6}tables-{nft,legacy}; do
    $program -F; $program -X; $program -P INPUT ACCEPT; $program -P FORWARD ACCEPT
  done
  nft add table inet theirs; nft delete table inet theirs`;
const stateful = (program) => `${program} -A INPUT -i lo -j ACCEPT; ${program} -A INPUT -p ipv6-icmp -j ACCEPT
  ${program} -A INPUT -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT`;
const nft = (body) => `nft 'table inet theirs { ${body} }'`;

test.each([
  [
    'a closing REJECT under the policy ACCEPT',
    `${stateful('iptables-nft')}; iptables-nft -A INPUT -j REJECT; iptables-nft -A FORWARD -j REJECT`,
    'iptables',
    ALL,
  ],
  [
    'iptables-legacy that opens only the port, in a chain of its own',
    `${stateful('iptables-legacy')}; iptables-legacy -N vpn; iptables-legacy -A vpn -p udp -m multiport --dports 500,51000:52000 -j ACCEPT
     iptables-legacy -A INPUT -i eth+ -j vpn; iptables-legacy -P INPUT DROP`,
    'iptables-legacy',
    ['DNS', 'the pages'],
  ],
  [
    "Docker's policy",
    'for it in ip{,6}tables-nft; do $it -N DOCKER-USER; $it -A DOCKER-USER -j RETURN; $it -A FORWARD -j DOCKER-USER; $it -P FORWARD DROP; done',
    'Docker',
    ['between devices'],
  ],
  [
    'an nftables table that mentions our port and interface without opening both',
    nft(`set trusted { type ifname; elements = { "lo", "mynet" }; }; chain input { type filter hook input priority 0; policy drop;
      ct state vmap { established : accept, invalid : drop }; iifname @trusted accept; meta l4proto ipv6-icmp accept; tcp dport { 22, 51820 } accept; };`),
    'inet theirs',
    ['UDP port'],
  ],
])('%s: the reading agrees with the packets, and --fix opens it', async (_name, rules, who, paths) => {
  await sh(`${RESET}\n${rules}`);
  const reading = await firewalls('doctor');
  expect([reading.severity, named(reading), await lostPaths()]).toEqual(['error', paths, paths]);
  expect(await server.json('status')).toMatchObject({ status: 'degraded' });
  expect(reading.message).toContain(who);

  expect(await server.attempt('doctor', '--fix')).toMatchObject({
    exitCode: 1,
    stderr: expect.stringMatching(/ACCEPT|accept[^]*--yes/),
  });
  expect(named(await firewalls())).toEqual(paths);
  await server.attempt('doctor', '--fix', '--yes');
  expect([(await firewalls()).severity, await lostPaths()]).toEqual(['ok', []]);
  await host.run('mv', 'home/firewall-openings.json', 'openings');
});

test('an opening comes back when the firewall is loaded again', async () => {
  const rules = `${RESET}\n${stateful('iptables-nft')}; iptables-nft -P INPUT DROP; iptables-nft -P FORWARD DROP`;
  await sh(rules);
  await server.attempt('doctor', '--fix', '--yes');
  await sh(rules);
  await expect.poll(() => lostPaths()).toEqual([]);
  await host.run('rm', 'home/firewall-openings.json');
});

test('packets overrule a reading that is wrong, either way', async () => {
  const forward = (rule) =>
    sh(`${RESET}\n${nft(`chain forward { type filter hook forward priority 0; ${rule}; };`)}`);
  await forward('meta length > 20 drop');
  expect((await firewalls()).severity).toBe('ok');
  await (
    await admin.prober()
  )(nas.ipv4, nas.ipv4, nas.ipv4);
  expect(await firewalls()).toMatchObject({
    severity: 'error',
    message: 'Another firewall blocks traffic between devices.',
  });

  await forward('meta length > 20 accept; drop');
  expect((await firewalls()).severity).toBe('error');
  expect(await lostPaths()).toEqual([]);
  expect((await firewalls()).severity).toBe('ok');
  await sh(RESET);
});

test.each([
  [
    'concatenations',
    'chain input { type filter hook input priority 0; policy drop; iif lo accept; ct state established accept; meta l4proto . th dport { udp . 51820 comment "vpn", tcp . 22 } accept; iifname mynet meta l4proto . th dport vmap { udp . 353 : accept, tcp . 300-400 : accept }; };',
    'ok',
  ],
  [
    'a dormant table',
    'flags dormant; chain forward { type filter hook forward priority 0; policy drop; };',
    'ok',
  ],
  [
    'a catch-all and a comparison',
    'chain input { type filter hook input priority 0; policy drop; ct state established accept; udp dport > 300 accept; tcp dport vmap { 22 : drop, * : accept }; };',
    'ok',
  ],
  [
    'a set of addresses',
    'set vpn { type ipv4_addr; flags interval; elements = { 10.99.0.0/16 }; }; chain forward { type filter hook forward priority 0; policy drop; ip saddr @vpn accept; meta nfproto ipv6 accept; };',
    'ok',
  ],
  [
    'no rule for IPv6',
    'chain forward { type filter hook forward priority 0; policy drop; ip saddr 10.99.0.0/16 accept; };',
    'warning',
  ],
])('a firewall with %s is no error', async (_name, body, severity) => {
  await sh(`${RESET}\n${nft(body)}`);
  expect(await firewalls()).toMatchObject({ severity });
});

test('a port that is open to the LAN alone is no error while devices come from there', async () => {
  await sh(
    `${RESET}\n${nft('chain input { type filter hook input priority 0; iifname != eth0 accept; ip saddr 198.51.100.0/24 accept; drop; };')}`,
  );
  await firewalls();
  expect([await admin.online(), (await firewalls()).severity]).toEqual([true, 'ok']);
});

test('a ping that passes clears nothing, and a notrack rule for DNS is found', async () => {
  await sh(
    `${RESET}\n${nft('chain forward { type filter hook forward priority 0; policy drop; meta l4proto icmp accept; }; chain raw { type filter hook prerouting priority raw; udp dport 53 notrack; };')}`,
  );
  await firewalls();
  expect(await admin.host.pings(nas.ipv4)).toBe(true);
  await Promise.all([1, 2, 3].map(() => admin.host.dig('hn.mynet')));
  expect((await firewalls()).message).toMatch(/notrack[^]*between devices/);
  await sh(RESET);
});

test('a host that lets in only 53, 80 and 443 keeps working on those, until it is opened for the private ports', async () => {
  const other = await new Server(await lab.host('other')).up();
  const device = await other.connect('device', other.welcome);
  await runUfw(other.host);
  for (const rule of ['allow 51820/udp', 'allow 53', 'allow 80,443/tcp', 'route allow in on mynet'])
    await other.host.run('ufw', ...rule.split(' '));
  const restart = async () => {
    await other.stop('TERM');
    await other.up();
    expect((await device.api('GET', 'peer')).status).toBe(200);
    return (await other.json('status')).checks.find(({ name }) => name === 'firewalls').severity;
  };
  expect([await restart(), await restart()]).toEqual(['warning', 'warning']);
  await other.attempt('doctor', '--fix', '--yes');
  expect(await restart()).toBe('ok');
  await other.host.run('ufw', 'deny', '51820/udp');
  expect((await other.attempt('doctor', '--fix', '--yes')).stderr).toContain('still blocks');
  expect(await other.host.run('ufw', 'status')).toMatch(/51820\/udp +DENY/);
  expect(await other.host.run('ss', '-Hltun', '( sport = :53 or sport = :80 or sport = :443 )')).toBe('');
}, 180_000);

test('firewalld is opened for good, also for egress and a site, and uninstall takes that back', async () => {
  const outside = await lab.host('outside');
  await outside.run('ip', 'address', 'add', '203.0.113.9', 'dev', 'lo');
  await host.run('ip', 'route', 'add', '203.0.113.9', 'via', outside.address);
  await admin.host.run('ip', 'route', 'add', '203.0.113.9', 'dev', 'wg0');
  await admin.host.run('bash', '-c', 'wg set wg0 peer $(wg show wg0 peers) allowed-ips 0.0.0.0/0,::/0');
  await runFirewalld(host);
  const everything = () =>
    sh('firewall-cmd --permanent --list-all-zones; firewall-cmd --permanent --list-all-policies');
  const before = await everything();
  expect((await server.attempt('settings', 'set', 'egress', 'on')).stderr).toContain('to the internet');
  expect((await server.attempt('site', 'add', 'office', '192.168.5.0/24')).stderr).toMatch(
    /firewalld blocks .*TCP port 51820/,
  );
  const { message } = await firewalls();
  expect([named({ message }), message.includes('internet'), await admin.host.pings('203.0.113.9')]).toEqual([
    await lostPaths(),
    true,
    false,
  ]);

  expect((await server.attempt('doctor', '--fix', '--yes')).stderr).toContain('Done');
  await sh('firewall-cmd --reload');
  expect([(await firewalls()).severity, await lostPaths(), await admin.host.pings('203.0.113.9')]).toEqual([
    'ok',
    [],
    true,
  ]);
  expect(await outside.succeeds('curl', '-fsS', `http://${host.address}:51820/enrol/ca.crt`)).toBe(true);
  await server.cli('uninstall');
  expect(await everything()).toBe(before);
}, 240_000);
