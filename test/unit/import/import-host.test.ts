import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { egressRule } from '../../../lib/import/nat-rules.ts';
import { parsePlaced } from '../../../lib/import/source.ts';
import { guessRange } from '../../../lib/network/import/import-network.ts';
import { contains, parseAddress, parseCidr } from '../../../lib/values/address.ts';
import { makeKeyPair } from '../../../lib/values/key.ts';
import { newHome } from '../../harness/import-home.ts';
import { outcome } from '../../harness/rules.ts';

const TUNNEL = { range: parseCidr('10.6.0.0/24'), interfaceName: 'wg0' };
const { privateKey } = makeKeyPair();
const config = (lines = '', address = '10.6.0.1/24', name = 'phone') =>
  `[Interface]\nPrivateKey = ${privateKey}\nAddress = ${address}\nListenPort = 51820\n${lines}\n# ${name}\n[Peer]\nPublicKey = ${makeKeyPair().publicKey}\nAllowedIPs = ${address.replace(/1(\/\d+)?$/, '2')}\n`;
const notesOf = async (content, host, flags) =>
  (await newHome(host).run(content, { dryRun: true, ...flags })).warnings.join('\n');
const nft = (rule, head = 'type nat hook postrouting priority srcnat;') =>
  `table ip nat {\n\tchain out {\n\t\t${head}\n\t\t${rule}\n\t}\n}`;

test.each([
  '-A POSTROUTING -o eth0 -j MASQUERADE',
  '[3:180] -A POSTROUTING -s 10.0.0.0/8 ! -o wg0 -j SNAT --to-source 203.0.113.1',
  '-I POSTROUTING -s 10.6.0.0/24 -o eth0 -j MASQUERADE -m comment --comment wireguard-nat-rule',
  '-A ufw-before-nat -s 10.6.0.0/24 -j MASQUERADE',
  'NET=10.6.0.0/24\r\niptables -t nat -A POSTROUTING -s "$NET" -j MASQUERADE',
  '<rule priority="0" table="nat" ipv="ipv4" chain="POSTROUTING">-s 10.6.0.0/24 \'!\' -d 10.6.0.0/24 -j SNAT --to 203.0.113.1</rule>',
  '<zone>\n  <masquerade/>\n</zone>',
  nft('oifname "eth0" counter packets 0 bytes 0 masquerade'),
  nft('ip saddr { 10.5.0.0/24, 10.6.0.0/24 } snat to 203.0.113.1'),
  `define vpn = "wg0"\n${nft('iifname $vpn masquerade')}`,
  'chain nat_POST_public_allow {\n meta nfproto ipv4 oifname != "lo" masquerade\n}',
])('this gives devices the internet: %s', (text) => {
  expect(egressRule(text, TUNNEL)).toMatch(/masquerade|snat/i);
});

test.each([
  '-A POSTROUTING -s 172.17.0.0/16 ! -o docker0 -j MASQUERADE',
  '-A POSTROUTING -o docker0 -m addrtype --src-type LOCAL -j MASQUERADE',
  '-A POSTROUTING ! -s 10.6.0.0/24 -j MASQUERADE',
  '-A POSTROUTING -o wg0 -j MASQUERADE',
  '-A POSTROUTING -s 10.6.0.0/24 -d 192.168.1.0/24 -j MASQUERADE',
  '-A POSTROUTING -m mark --mark 0x40000/0xff0000 -j MASQUERADE',
  '-A CNI-4f1c ! -d 224.0.0.0/4 -j MASQUERADE',
  '-A POSTROUTING -m comment --comment "no masquerade here" -j ACCEPT',
  '-A POSTROUTING -j CNI-HOSTPORT-SNAT',
  ':CNI-SNAT - [0:0]',
  '# -A POSTROUTING -s 10.6.0.0/24 -j MASQUERADE',
  'ExecStop=/usr/sbin/iptables -t nat -D POSTROUTING -s 10.6.0.0/24 -j MASQUERADE',
  '<rule priority="0" table="nat" ipv="ipv4" chain="POSTROUTING">-s 10.7.0.0/24 -j SNAT --to 203.0.113.1</rule>',
  '<rule family="ipv4">\n <source address="10.7.0.0/24"/>\n <masquerade/>\n</rule>',
  nft('iifname "tun0" masquerade'),
  nft('ip6 saddr fd00::/64 masquerade'),
  nft('ip saddr @guests masquerade'),
  nft('masquerade', ''),
])('this does not: %s', (text) => {
  expect(egressRule(text, TUNNEL)).toBeUndefined();
});

test('only forwards that lead into the tunnel get a rule', async () => {
  const text = [
    '-A PREROUTING -i eth0 -p tcp -m tcp --dport 8080 -j DNAT --to-destination 10.6.0.2:80',
    'iptables -t nat -D PREROUTING -p tcp --dport 81 -j DNAT --to 10.6.0.2',
    '-A DOCKER -p tcp --dport 80 -j DNAT --to-destination 172.17.0.2:80',
    'udp dport { 5060, 6000-6010 } dnat ip to 192.168.8.3',
  ].join('\n');
  const notes = await notesOf(`${config()}AllowedIPs = 192.168.8.0/24`, { firewalls: [{ where: '', text }] });
  expect(notes.match(/(?<=lan:0.0.0.0\/0 ).*/g)).toEqual([
    'phone.imported.mynet --protocol tcp --port 80',
    '192.168.8.3 --protocol udp --port 5060',
    '192.168.8.3 --protocol udp --port 6000-6010',
  ]);
});

test('the import says how egress stands, for a new network and for one that exists', async () => {
  const { run, outline } = newHome({ sawLiveRules: false });
  expect((await run(config())).warnings.join()).toMatch(
    /could not be listed.*egress is off.*settings set egress on/,
  );
  const again = await run(
    config('PostUp = iptables -t nat -A POSTROUTING -j MASQUERADE').replace('0.2', '0.3'),
  );
  expect(again.warnings.join()).toMatch(/egress stays off.*line 5.*settings set egress on/);
  expect((await outline()).egress).toBe('off');
  expect(await notesOf(config('PostUp = iptables -t nat -A POSTROUTING -o %i -j MASQUERADE'))).toContain(
    'egress is off',
  );
});

test("a script that a hook names is read for its NAT rule, and a key file for the server's key", async () => {
  const { folder, run, outline, exported } = newHome();
  writeFileSync(join(folder, 'up.sh'), 'iptables -t nat -I POSTROUTING -o $WAN -j MASQUERADE\n');
  const content = config(`PostUp = ${folder}/up.sh\nPostUp = wg set %i private-key ${folder}/%i.key`).replace(
    /PrivateKey.*/,
    '',
  );
  await expect(run(content)).rejects.toThrow("Line 6: this hook loads the server's key");
  writeFileSync(join(folder, 'wg0.key'), `${privateKey}\n`);
  await run(content);
  expect((await outline()).egress).toBe('on');
  expect(await exported()).toContain(privateKey);
});

test('lines that do nothing get no note, and the others say how to get them back', async () => {
  const idle = 'PostUp =\nPreDown = \nTable = auto\nFwMark = off\nSaveConfig = false\nMTU =\nDNS =';
  expect(await notesOf(config(idle))).toBe(await notesOf(config()));
  for (const [line, advice] of [
    ['Table = off', /Line 5: Table[^]*interface_file/],
    ['FwMark = 0xca6c', /Line 5: FwMark[^]*interface_file/],
    ['Address = 10.7.0.1/24', /10\.7\.0\.1.*interface_file/],
    ['DNS = 9.9.9.9', /Line 5: DNS.*settings set forwarders/],
    [
      'PostUp = ip rule add from 10.6.0.0/24 table 7',
      /Line 5: this hook is not run: PostUp = ip rule[^]*interface_file/,
    ],
    ['PostUp = iptables -I FORWARD -i %i -o %i -j DROP', /may now be open.*policy isolated/],
    [
      'PostUp = iptables -t nat -A PREROUTING -p tcp --dport 2222 -j DNAT --to 10.6.0.2:22',
      /rule add lan:0\.0\.0\.0\/0 phone\.imported\.mynet --protocol tcp --port 22$/m,
    ],
  ])
    expect(await notesOf(config(line))).toMatch(advice);
});

test("the notes name the host's LAN, its resolver and its rules for the old interface", async () => {
  const notes = await notesOf(config(), {
    addresses: Object.entries({
      eth0: '192.168.1.4/24',
      eth1: '203.0.113.4/24',
      wg0: '10.6.0.1/24',
      docker0: '172.17.0.1/16',
    }).map(([device, cidr]) => ({ device, cidr })),
    listeners: [{ protocol: 'udp', address: '0.0.0.0', port: 53, owner: 'pihole-FTL (pid 7)' }],
    firewalls: [{ where: 'rules.v4', text: '-A FORWARD -i wg0 -j ACCEPT', saved: true }],
  });
  expect(notes.match(/wiretown rule add .*/g)).toEqual([
    'wiretown rule add everyone 192.168.1.0/24',
    'wiretown rule add 192.168.1.0/24 everyone',
  ]);
  expect(notes).toMatch(/in place of pihole-FTL.*forwarders 127\.0\.0\.1/);
  expect(notes).toContain('Rules in rules.v4 name the interface wg0');
});

test.each([
  [{ endpoint: 'vpn.example.org:4500' }, 'vpn.example.org:4500', 51820],
  [{ endpoint: 'vpn.example.org:4500', listenPort: '4500' }, 'vpn.example.org:4500', 4500],
  [{ listenPort: '600' }, 'vpn.example.org:51820', 600],
])('with %j, devices dial %s and the server listens on %i', async (flags, endpoint, listens) => {
  const { run, outline } = newHome();
  await run(config(), flags);
  expect(await outline()).toMatchObject({ endpoint, listens });
});

test('a public range is imported with a warning, and one that no device can be in is refused', async () => {
  const { run, nextAddress } = newHome();
  for (const address of ['127.0.0.1/24', '224.0.0.1/24', '11.0.0.1/4'])
    expect(await outcome(run(config('', address))), address).toBe('bad_range');
  expect((await run(config('', '11.0.0.1/24'))).warnings.join()).toContain(
    '11.0.0.0/24 is not a private range',
  );
  expect(await nextAddress()).toBe('11.0.0.3');
});

test('a range that is guessed is the smallest, from /24 up, that holds the server and its peers', () => {
  const address = fc.tuple(fc.nat(255), fc.nat(255)).map(([third, fourth]) => `10.9.${third}.${fourth}`);
  fc.assert(
    fc.property(address, fc.array(address, { maxLength: 3 }), (own, others) => {
      const peers = [...others, '192.168.0.9'].map((it) => ({ allowedIps: [parsePlaced(it)] }));
      const range = guessRange({ addresses: [parsePlaced(own)], peers, warnings: [] });
      const holdsAll = (cidr) => [own, ...others].every((it) => contains(cidr, parseAddress(it)));
      expect(holdsAll(range)).toBe(true);
      expect(range.prefix === 24 || !holdsAll(parseCidr(`${own}/${range.prefix + 1}`))).toBe(true);
    }),
  );
});

test.each([
  ['\xf2\xe5\xeb\xe5\xf4\xee\xed', undefined, 'телефон', 'windows-1251'],
  ['Ren\xe9e\x92s B\xfcro', undefined, 'renees-buro', 'windows-1252'],
  ['\xd4\xc5\xcc\xc5\xc6\xcf\xce', 'koi8-r', 'телефон', undefined],
  ['\xa3ukasz', 'cp1250', 'lukasz', undefined],
])('a name in a code page is read, and a guess is reported: %j', async (bytes, encoding, name, guess) => {
  const { run } = newHome();
  const content = Buffer.from(config('', undefined, bytes), 'latin1');
  const { peers, warnings } = await run(content, { dryRun: true, encoding });
  expect(peers[0].name).toBe(new URL(`http://${name}`).hostname);
  expect(/read as ([\w-]+)/.exec(warnings.join())?.[1]).toBe(guess);
  await expect(run(content, { encoding: 'klingon' })).rejects.toThrow('"klingon" is not a code page');
});
