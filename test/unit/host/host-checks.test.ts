import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseIptables } from '../../../lib/firewall/others/iptables-text.ts';
import { findBlockages } from '../../../lib/firewall/others/trace.ts';
import { wgCommand } from '../../../lib/host/wg-command.ts';
import { parseDenials } from '../../../lib/observe/health/apparmor.ts';
import { scratchFolder } from '../../harness/rules.ts';

const PACKET = {
  hook: 'input',
  family: 'ipv4',
  in: 'eth0',
  protocol: 'udp',
  port: 51820,
  state: 'new',
  destinationType: 'local',
};
const isBlocked = (rules, packet = PACKET) =>
  findBlockages(
    parseIptables(`*filter\n:INPUT DROP [0:0]\n:inner - [0:0]\n${rules}\nCOMMIT\n`, 'iptables-nft'),
    packet,
  ).length > 0;

test.each([
  ['-A INPUT -p udp -m udp --dport 51820 -j ACCEPT', false],
  ['-A INPUT -p tcp -m tcp --dport 51820 -j ACCEPT', true],
  ['-A INPUT -p udp -m udp ! --dport 51820 -j ACCEPT', true],
  ['-A INPUT -p udp -m multiport --ports 53,51820 -j ACCEPT', false],
  ['-A INPUT -m conntrack --ctstate NEW,DNAT -j ACCEPT', false],
  ['-A INPUT ! -i lo -j ACCEPT', false],
  ['-A INPUT -s 192.0.2.0/24 -p udp -m udp --dport 51820 -j ACCEPT', false],
  ['-A INPUT -s 192.0.2.0/24 -j ACCEPT', true],
  ['-A INPUT -m socket -j ACCEPT', true],
  ['-A INPUT -s 192.0.2.7/32 -j DROP\n-A INPUT -j ACCEPT', false],
  ['-A INPUT -m comment --comment "say \\"-j ACCEPT\\" here" -j LOG', true],
  ['-A INPUT -j inner\n-A INPUT -j ACCEPT\n-A inner -j RETURN\n-A inner -j DROP', false],
  ['-A INPUT -g inner\n-A INPUT -j ACCEPT', true],
])('%s blocks the port: %s', (rules, blocked) => expect(isBlocked(rules)).toBe(blocked));

test('a port is open exactly when it lies in a range that a rule accepts', () => {
  const port = fc.integer({ min: 1, max: 40 });
  fc.assert(
    fc.property(fc.array(fc.tuple(port, port), { minLength: 1, maxLength: 5 }), port, (pairs, wanted) => {
      const ranges = pairs.map((pair) => pair.toSorted((a, b) => a - b));
      const rule = `-A INPUT -p udp -m multiport --dports ${ranges.map((range) => range.join(':'))} -j ACCEPT`;
      expect(isBlocked(rule, { ...PACKET, port: wanted })).toBe(
        !ranges.some(([first, last]) => wanted >= first && wanted <= last),
      );
    }),
  );
});

test('any jumble of words gets a verdict, even with chains that call each other', () => {
  const word = fc.constantFrom(
    '-j',
    '-g',
    '!',
    '-s',
    '-i',
    '--dport',
    '-m',
    '--comment',
    'inner',
    'INPUT',
    'ACCEPT',
    '"',
    '1.2/99',
    ':',
  );
  const line = fc.tuple(fc.constantFrom('-A INPUT', '-A inner'), fc.array(word, { maxLength: 6 }));
  fc.assert(
    fc.property(fc.array(line, { maxLength: 4 }), (lines) => {
      const rules = lines.map((words) => words.flat().join(' ')).join('\n');
      const blocked = isBlocked(rules, { ...PACKET, source: '10.0.0.1' });
      expect(blocked || rules.includes('ACCEPT')).toBe(true);
    }),
  );
});

test("recent denials to our programs are found in the kernel's log, and others are not", () => {
  const line = (seconds, profile, name, verdict = 'DENIED') =>
    `audit: type=1400 audit(${seconds}.039:4): apparmor="${verdict}" operation="open" class="file" profile="${profile}" name="${name}" pid=1597 comm="x" requested_mask="r" denied_mask="r" fsuid=0 ouid=0`;
  const log = [
    line(2000, 'wg', '/var/lib/a b.conf'),
    line(2000, '/usr/sbin/named', '/srv/named.conf'),
    line(2000, 'named', '/sys/kernel/mm/transparent_hugepage/enabled'),
    line(2000, 'cupsd', '/etc/shadow'),
    line(2000, 'wg', '/complained', 'ALLOWED'),
    line(999, 'wg', '/long-ago'),
  ];
  expect(parseDenials(log.join('\n'), 1_000_000).map(({ subject }) => subject)).toEqual([
    '/var/lib/a b.conf',
    '/srv/named.conf',
  ]);
});

test('a confined wg gets nothing but pipes, and its arguments, output and status pass unchanged', async () => {
  const folder = scratchFolder();
  const standIn =
    '#!/bin/bash\n[ -p /dev/stdin -a -p /dev/stdout -a -p /dev/stderr ] || exit 9\nprintf "%s\\n" "$@"; cat "${@: -1}"; echo oops >&2; exit 3';
  writeFileSync(join(folder, 'wg'), standIn, { mode: 0o700 });
  writeFileSync(join(folder, 'a $b.conf'), 'secret');
  const [program, ...args] = wgCommand(
    'named (enforce)\nwg (enforce)\n',
    ['addconf', '$(id); *'],
    join(folder, 'a $b.conf'),
  );
  expect(
    await execa(program, args, { env: { PATH: `${folder}:${process.env.PATH}` }, reject: false }),
  ).toMatchObject({
    exitCode: 3,
    stdout: 'addconf\n$(id); *\n/dev/stdin\nsecret',
    stderr: 'oops',
  });
  expect(wgCommand('wg-quick (enforce)\n', ['addconf', 'x'], 'file')).toEqual(['wg', 'addconf', 'x', 'file']);
});
