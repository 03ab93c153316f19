// Runs on a host with a WireGuard interface and a BIND of its own, and no Wiretown.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { DatabaseSync } from '@photostructure/sqlite';
import { DnsClient } from '../../lib/dns/client.ts';
import { parseKeyFile } from '../../lib/dns/key-file.ts';
import { run } from '../../lib/host/run.ts';
import { recordsOfHost } from '../../lib/network/names/host-records.ts';
import { loadIssuer } from '../../lib/pki/certificate.ts';
import { signHost, signRoot } from '../../lib/pki/issue.ts';
import { makeKey } from '../../lib/pki/keys.ts';
import { makeKeyPair } from '../../lib/values/key.ts';
import { offer } from '../harness/remote.ts';
import { timeOf } from './report.ts';

const [keyFile, ...zones] = process.argv.slice(2);
const scope = { tld: 'mynet', ranges: ['10.99.0.0/16', 'fd00::/96'] };
const caKey = await makeKey();
const { pem } = signRoot(caKey, scope, 'Baseline');
const issuer = loadIssuer(pem, caKey.privateKey);
writeFileSync('ca.crt', pem);
writeFileSync('ca.key', caKey.privateKey);
const dns = new DnsClient({ host: '127.0.0.1', port: 53 }, parseKeyFile(readFileSync(keyFile, 'utf8')));
const db = new DatabaseSync('floor.db');
db.exec('pragma journal_mode = WAL; pragma synchronous = FULL; create table peers (name, pubkey)');

let serial = 0;
function nextHost() {
  const [high, low] = [++serial >> 8, serial & 255];
  const host = {
    domain: `d${serial}.user.mynet`,
    ipv4: `10.99.${high}.${low}`,
    ipv6: `fd00::${high}:${low}`,
  };
  return {
    ...host,
    byZone: zones.map((zone) => [zone, recordsOfHost(host).filter(({ name }) => name.endsWith(zone))]),
  };
}

async function times(count, work) {
  const all = [];
  for (let n = 0; n < count; n++) {
    const [host, start] = [nextHost(), performance.now()];
    const pubkey = await work(host);
    all.push(performance.now() - start);
    await run('wg', ['set', 'wg0', 'peer', pubkey, 'remove']);
  }
  return all;
}

const BY_HAND = `set -e
  public=$(wg genkey | tee private | wg pubkey); wg genpsk >psk
  wg set wg0 peer "$public" preshared-key psk allowed-ips "$2,$3"
  nsupdate -k "$4"
  openssl req -new -newkey rsa:2048 -nodes -keyout host.key -subj "/CN=$1" -addext "subjectAltName=DNS:$1,DNS:*.$1,IP:$2,IP:$3" 2>/dev/null |
    openssl x509 -req -CA ca.crt -CAkey ca.key -copy_extensions copy -out host.crt 2>/dev/null
  echo -n "$public"`;

const sign = async ({ domain, ipv4, ipv6 }) =>
  signHost(issuer, scope, {
    spki: (await makeKey()).spki,
    names: [domain, `*.${domain}`, ipv4, ipv6],
    days: 397,
    organisation: 'Baseline',
    crlUrl: 'http://hn.mynet/crl/1.crl',
  });

await offer({
  async signing(count) {
    const all = [];
    for (let n = 0; n < count; n++) all.push(await timeOf(() => sign(nextHost())));
    return all;
  },

  byHand: (count) =>
    times(count, ({ domain, ipv4, ipv6, byZone }) => {
      const updates = byZone.map(
        ([zone, records]) =>
          `zone ${zone}\n${records.map(({ name, type, value }) => `update add ${name} 60 ${type} ${value}\n`).join('')}send\n`,
      );
      return execFileSync('bash', ['-c', BY_HAND, '-', domain, ipv4, ipv6, keyFile], {
        input: `server 127.0.0.1\n${updates.join('')}`,
        encoding: 'utf8',
      });
    }),

  floor: (count) =>
    times(count, async ({ domain, ipv4, ipv6, byZone }) => {
      const { publicKey } = makeKeyPair();
      db.prepare('insert into peers values (?, ?)').run(domain, publicKey);
      await run('wg', ['set', 'wg0', 'peer', publicKey, 'allowed-ips', `${ipv4},${ipv6}`]);
      await Promise.all(byZone.map(([zone, records]) => dns.update(zone, [records.map((add) => ({ add }))])));
      await sign({ domain, ipv4, ipv6 });
      return publicKey;
    }),
});
