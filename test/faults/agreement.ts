// What must hold after every round of faults.
import { X509Certificate } from 'node:crypto';
import { expect } from 'vitest';
import { fetchBytes } from '../../server/home/control-socket.ts';
import { call } from './workload.ts';

async function allPeers(home, after) {
  const { peers, next } = await call(home, 'GET', 'peer', { after });
  return next ? [...peers, ...(await allPeers(home, next))] : peers;
}

const matches = (text, pattern) => [...text.matchAll(pattern)].map(([, ...parts]) => parts.join(' ')).sort();

/** What a server's daemons hold, read with their own tools. */
async function readLive(server, address) {
  const output = async (script) => (await server.host.attempt('bash', '-c', script, server.home)).stdout;
  const transfer = (zone) => output(`dig @127.0.0.1 -k "$0/bind/tsig.key" +noall +answer AXFR ${zone}`);
  const zone = await transfer('mynet');
  const everyCrl = `for ((n = 1; ; n++)); do
    curl -sf -o crl http://${address}/crl/$n.crl || break; openssl crl -in crl -inform der -noout -text; done`;
  return {
    tunnels: matches(await output('wg show mynet allowed-ips'), /^(\S+)\t(.*)$/gm)
      .map((line) => line.split(' ').sort().join(' '))
      .sort(),
    names: matches(zone, /^(\w+\.\w+\.mynet)\.\s+\d+\s+IN\s+A\s+(\S+)/gm).filter(
      (line) => !line.startsWith('admin.'),
    ),
    texts: matches(zone, /^(\S+)\.\s+\d+\s+IN\s+TXT/gm),
    reverse: matches(await transfer('99.10.in-addr.arpa'), /PTR\s+(\w+\.\w+\.mynet)\./g),
    sets: matches(await output('nft list map inet wiretown_mynet owner4'), /([\d.]+) : /g),
    crl: matches(await output(everyCrl), /Serial Number: (\w+)/g).map((serial) => serial.toLowerCase()),
  };
}

const rangesOf = ({ ipv4, ipv6 }) => [`${ipv4}/32`, `${ipv6}/128`];

/** A device that is at another server has no addresses here: the link to that server has them. */
function wantedTunnels(own, servers, peers) {
  const active = peers.filter(({ state }) => state === 'active');
  const at = (name) => active.filter(({ location }) => location === name);
  return [
    ...active.map((peer) => [peer.pubkey, ...(peer.location === own ? rangesOf(peer) : ['(none)'])]),
    ...servers
      .filter(({ name }) => name !== own)
      .map((other) => [other.pubkey, ...[other, ...at(other.name)].flatMap(rangesOf)]),
  ]
    .map((words) => words.sort().join(' '))
    .sort();
}

/** The server agrees with the store, is healthy, and has kept every promise that was made to a client. */
export async function expectAgreement(server, clients) {
  const home = server.control;
  const peers = await allPeers(home);
  const { records } = await call(home, 'GET', 'record', {});
  const { servers } = await call(home, 'GET', 'server', {});
  const { crl, ...live } = await readLive(server, servers.find(({ name }) => name === server.name).ipv4);
  expect(live).toEqual({
    tunnels: wantedTunnels(server.name, servers, peers),
    names: peers.map(({ domain, ipv4 }) => `${domain} ${ipv4}`).sort(),
    texts: records.map(({ domain }) => domain).sort(),
    reverse: peers.map(({ domain }) => domain).sort(),
    sets: peers.map(({ ipv4 }) => ipv4).sort(),
  });
  const listed = new Set(crl);
  expect(peers.filter(({ certificate }) => !certificate || listed.has(certificate.serial))).toEqual([]);
  const stored = new Map(peers.map((peer) => [peer.pubkey, peer]));
  for (const client of clients) {
    expect(client.revoked.filter((serial) => !listed.has(serial))).toEqual([]);
    for (const [pubkey, promised] of client.devices) {
      const { domain, ipv4, disabled } = promised ?? {};
      expect(stored.get(pubkey)).toEqual(
        promised ? expect.objectContaining({ domain, ipv4, disabled }) : undefined,
      );
    }
    for (const [name, exists] of client.records) expect(live.texts.includes(name), name).toBe(exists);
  }
  const { checks } = await call(home, 'GET', 'health');
  expect(checks.filter(({ severity }) => severity === 'error')).toEqual([]);
}

/** The things that a wrong clock or a new network would change. */
export async function readLasting(home) {
  const chain = await fetchBytes(home, 'GET', '/api/ssl', { user: 'ann', host: 'pc', ext: 'crt' });
  const { peers } = await call(home, 'GET', 'peer', { un: 'guest' });
  return {
    fingerprint: (await call(home, 'GET', 'health')).fingerprint,
    firstEntries: (await call(home, 'GET', 'audit', { action: 'user.add' })).entries,
    guests: peers.map(({ name, state, expires }) => ({ name, state, expires })),
    notYetValid: chain
      .toString()
      .split(/(?=-----BEGIN)/)
      .filter((pem) => Date.parse(new X509Certificate(pem).validFrom) > Date.now()),
  };
}
