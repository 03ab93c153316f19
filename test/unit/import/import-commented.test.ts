import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readWg } from '../../../lib/import/wg.ts';
import { makeKeyPair } from '../../../lib/values/key.ts';
import { Refusal } from '../../../lib/values/refusal.ts';
import { WireGuardFile } from '../../../lib/wireguard/file.ts';
import { newHome } from '../../harness/import-home.ts';
import { encodings } from '../../harness/wg-configs.ts';

const SERVER = makeKeyPair();
const KEYS = Array.from({ length: 5 }, () => makeKeyPair().publicKey);
const HEAD = [
  '[Interface]',
  `PrivateKey = ${SERVER.privateKey}`,
  'Address = 10.6.0.1/24',
  'ListenPort = 51820',
];
const section = (index, address = `10.6.0.${index + 2}/32`) => [
  `# device ${index}`,
  '[Peer]',
  `PublicKey = ${KEYS[index]}`,
  `AllowedIPs = ${address}`,
];
const marked = (mark, lines) => lines.map((line) => mark + line);
const textOf = (...parts) => `${[...HEAD, ...parts.flat()].join('\n')}\n`;

const marks = fc.oneof(
  fc.constantFrom(
    '#',
    '# ',
    '#\t',
    '  # ',
    '##',
    '# # ',
    '#! ',
    '#[disabled] ',
    '#~ ',
    '#- ',
    '# OFF: ',
    '#OFF# ',
    '#\u00a0',
  ),
  fc.stringMatching(/^#[A-Za-z0-9_:;!*~<>()-]{1,12} ?$/),
);
const wholeSections = fc.array(fc.option(marks, { freq: 3, nil: '' }), { minLength: 1, maxLength: 5 });

test('a section that is commented out with any one mark is a disabled peer, with its name and address', () => {
  fc.assert(
    fc.property(wholeSections, encodings, (used, encode) => {
      const bytes = encode(textOf(...used.map((mark, index) => marked(mark, section(index)))));
      const { peers, warnings } = readWg(bytes);
      expect(
        peers.map((it) => [it.name, it.pubkey, it.allowedIps.map(({ address }) => address), it.disabled]),
      ).toEqual(
        used.map((mark, index) => [`device ${index}`, KEYS[index], [`10.6.0.${index + 2}`], mark !== '']),
      );
      expect(warnings).toEqual([]);
      expect(new WireGuardFile(bytes).toBuffer().equals(bytes)).toBe(true);
    }),
  );
});

test('however its lines are commented out, a peer is imported, or its line is named, and only what wg read is live', () => {
  const mark = fc.oneof(
    fc.constant(''),
    fc.constant('# '),
    marks,
    fc.constantFrom('; ', '// ', `#${'x'.repeat(50)} `, '# a=b '),
  );
  const mangled = fc.tuple(
    fc.oneof(
      fc.array(mark, { minLength: 4, maxLength: 4 }),
      mark.map((one) => Array(4).fill(one)),
    ),
    fc.constantFrom('\n', '\n', '\n', ' '),
  );
  const seen = { imported: 0, named: 0, refused: 0 };
  fc.assert(
    fc.property(fc.array(mangled, { minLength: 1, maxLength: 4 }), (ways) => {
      const text = textOf(
        section(4),
        ways.map(([used, joint], index) =>
          section(index)
            .map((line, at) => used[at] + line)
            .join(joint),
        ),
      );
      let source;
      try {
        source = readWg(Buffer.from(text));
      } catch (error) {
        expect([error instanceof Refusal, error.message.slice(0, 5)]).toEqual([true, 'Line ']);
        return void seen.refused++;
      }
      const named = source.warnings.flatMap(
        (note) => /^Lines? ([\d, ]+):.*not imported/.exec(note)?.[1].split(', ') ?? [],
      );
      for (const key of [...KEYS.slice(0, ways.length), KEYS[4]]) {
        const line = text.split('\n').findIndex((it) => it.includes(key));
        const peer = source.peers.find(({ pubkey }) => pubkey === key);
        seen[peer ? 'imported' : 'named']++;
        if (!peer) expect(named).toContain(String(line + 1));
        else if (text.split('\n')[line].includes('#')) expect(peer.disabled).toBe(true);
      }
    }),
  );
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(0);
});

test('the editor enables, changes and removes such a section without touching the others', () => {
  fc.assert(
    fc.property(marks, (mark) => {
      const before = textOf(section(0), marked(mark, section(1).slice(1)), section(2));
      const edited = (edit) => {
        const file = new WireGuardFile(Buffer.from(before));
        edit(file, file.peer(KEYS[1]));
        return file.toBuffer().toString().replace(/^\s+/gm, '');
      };
      expect(edited((file, peer) => file.setEnabled(peer, true))).toBe(
        textOf(section(0), section(1).slice(1), section(2)),
      );
      expect(edited((file, peer) => file.removePeer(peer))).toBe(textOf(section(0), section(2)));
      const changed = edited((file, peer) => file.setField(peer, 'AllowedIPs', '10.6.0.9/32'));
      expect(readWg(Buffer.from(changed)).peers[1]).toMatchObject({
        disabled: true,
        allowedIps: [{ address: '10.6.0.9' }],
      });
    }),
  );
});

test('a disabled peer keeps its address from new devices, also if only its AllowedIPs is commented out', async () => {
  const { run, nextAddress } = newHome();
  const { peers } = await run(
    textOf(marked('#', section(0)), section(1).with(3, '#AllowedIPs = 10.6.0.3/32'), section(2)),
  );
  expect(peers.map(({ ipv4, state }) => `${ipv4} ${state}`)).toEqual([
    '10.6.0.2 disabled',
    '10.6.0.3 disabled',
    '10.6.0.4 active',
  ]);
  expect(await nextAddress()).toBe('10.6.0.5');
});

test('comments that wg ignored never stop an import, and each is reported', async () => {
  const { peers, warnings } = await newHome().run(
    textOf(
      marked('# ', section(0)),
      section(1, '10.6.0.2/32, 192.168.9.0/24').with(0, '# device 0'),
      marked('# ', section(2, '10.6.0.7/32, 192.168.9.0/24')),
      marked('# ', [...section(3), 'PresharedKey = lost']),
      marked('# ', ['[Peer]', 'PublicKey = <its key>', 'AllowedIPs = <its address>']),
      marked('# ', ['[Peer]', `PublicKey = ${SERVER.publicKey}`, 'AllowedIPs = 0.0.0.0/0']),
    ),
  );
  expect(peers).toMatchObject([{ name: 'device-0', pubkey: KEYS[1], state: 'active' }]);
  for (const text of [
    'not imported, because 10.6.0.2 now belongs to device-0.imported.mynet',
    'not imported, because 192.168.9.0/24 now belongs to',
    'Line 21: PresharedKey must be',
    'Line 22: a [Peer]',
    "Line 25: this [Peer] has the server's own key",
  ])
    expect(warnings.join('\n')).toContain(text);
});
