// The tunnels that a server opens by itself: to other servers, and to imported peers that have an Endpoint.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { makeKeyPair } from '../../../lib/values/key.ts';
import { MINUTE } from '../../../lib/values/time.ts';
import { Lab } from '../../harness/lab.ts';
import { startPostgres } from '../../harness/postgres.ts';
import { Server } from '../../harness/server.ts';

const lab = new Lab();
let one, two, moveClock;

/** Gives a host an /etc/hosts of its own, and returns how to fill it. */
async function ownHostsFile(host) {
  const write = (names) =>
    host.write(
      'hosts',
      Object.entries(names)
        .map(([name, address]) => `${address} ${name}\n`)
        .join(''),
      0o644,
    );
  await host.run('mount', '--bind', write({}), '/etc/hosts');
  return write;
}

beforeAll(async () => {
  const postgres = await startPostgres(await lab.host('postgres'));
  one = new Server(await lab.host('one'));
  two = Object.assign(new Server(await lab.host('two')), { name: 'two' });
  for (const server of [one, two]) {
    server.setNames = await ownHostsFile(server.host);
    server.setNames({ 'two.example.org': two.host.address });
  }
  moveClock = one.movableClock();
  await one.up('--database', postgres.url);
});
afterAll(() => lab.close());

const show = async (server, field) => server.host.run('wg', 'show', 'mynet', field);

test('a server that prints Ready has shaken hands with the other, after joining and after a restart of either', async () => {
  await two.cli('server', 'join', await one.cli('server', 'add', 'two', '--endpoint', 'two.example.org'));
  const { servers } = await one.json('server', 'list');
  for (const [server, other] of [
    [two, servers[0]],
    [one, servers[1]],
    [two, servers[0]],
  ]) {
    if (server.process) await server.stop('INT');
    await server.up();
    expect(await show(server, 'latest-handshakes')).toContain(`${other.pubkey}\t1`);
    expect(await server.host.pings(other.ipv4)).toBe(true);
  }
});

test("a peer's name that moves is followed once handshakes stop and not before, while another name hangs", async () => {
  const [keys, hanging] = [makeKeyPair(), makeKeyPair()];
  const [branch, resolver] = [await lab.host('branch'), await lab.host('resolver')];
  const exported = await one.cli('export', 'wg');
  const { pubkey } = (await one.json('server', 'list')).servers[0];
  // The branch never calls first, so only the server's own dialling can find it.
  branch.write(
    'wg0.conf',
    `[Interface]\nPrivateKey = ${keys.privateKey}\nAddress = 10.99.9.1/32\nListenPort = 4000\n[Peer]\nPublicKey = ${pubkey}\nAllowedIPs = 10.99.0.0/16\n`,
  );
  await branch.run('bash', '-c', 'wg-quick up ./wg0.conf >wg.log 2>&1');
  await resolver.run(
    'nft',
    'table inet mute { chain in { type filter hook input priority 0; udp dport 53 drop; }; }',
  );
  await one.host.run(
    'bash',
    '-c',
    `printf 'nameserver ${resolver.address}\\noptions timeout:30 attempts:5\\n' >/run/resolv.conf`,
  );
  one.setNames({ 'branch.example.org': branch.address, 'two.example.org': two.host.address });
  const section = ({ publicKey }, address, name) =>
    `[Peer]\n# Name = ${name}\nPublicKey = ${publicKey}\nAllowedIPs = ${address}/32\nEndpoint = ${name}.example.org:4000\n`;
  const file = [
    exported.split('# Name')[0],
    section(hanging, '10.99.9.2', 'hanging'),
    section(keys, '10.99.9.1', 'branch'),
  ];
  await one.cli('import', 'wg', one.host.write('old.conf', file.join('\n')));
  await expect.poll(() => one.host.pings('10.99.9.1')).toBe(true);

  const [branchNow, twoNow] = ['198.51.100.201', '198.51.100.202'];
  one.setNames({ 'branch.example.org': branchNow, 'two.example.org': twoNow });
  await one.runJobs();
  const { peers } = await one.json('peer', 'list', 'imported');
  const { name } = peers.find((peer) => peer.pubkey === keys.publicKey);
  await one.cli('peer', 'set', 'imported', name, '--name', 'renamed');
  const { peer } = await one.json('peer', 'add', 'admin', 'meanwhile');
  await expect.poll(() => one.tunnels()).toContain(peer.pubkey);
  expect(await show(one, 'endpoints')).not.toMatch(/\.20[12]:/);

  await two.stop('INT');
  await branch.run('ip', 'address', 'flush', 'dev', 'eth0');
  await branch.run('ip', 'address', 'add', `${branchNow}/24`, 'dev', 'eth0');
  moveClock(4 * MINUTE);
  await one.runJobs();
  await expect.poll(() => show(one, 'endpoints')).toMatch(/^(?=[^]*\.201:4000)(?=[^]*\.202:51820)/);
  await expect.poll(() => one.host.pings('10.99.9.1')).toBe(true);
});
