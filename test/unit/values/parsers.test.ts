// The parsers that read other programs' files. WIRETOWN_RUNS lengthens the fuzzing.
import { readFileSync } from 'node:fs';
import { execa } from 'execa';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseKeyFile } from '../../../lib/dns/key-file.ts';
import { readShellVariables } from '../../../lib/import/shell-variables.ts';
import { parseServers } from '../../../lib/import/wagon.ts';
import { readWg } from '../../../lib/import/wg.ts';
import { readWgEasy } from '../../../lib/import/wg-easy.ts';
import { Refusal } from '../../../lib/values/refusal.ts';

const fixture = (name) => readFileSync(new URL(`../../fixtures/${name}`, import.meta.url), 'utf8');
const KEY_FILE =
  '# made by hand\nkey "Theirs." {\n\talgorithm HMAC-SHA256; // strong enough\n\tsecret "ab//cd+="; /* twice */\n};\n';
const SHELL = `# comment\nTLD='mynet'\nexport DIR="/etc/\${TLD}" # trailing\nPASS='a"$b #c'\nMIX=$DIR/"x y"'$z'\\ w\nQ="\\"\\$\\n"\nEMPTY=\n`;

test('a key file is read with comments of all three kinds, and with "//" in its secret', () => {
  expect(parseKeyFile(KEY_FILE)).toEqual({
    name: 'theirs',
    algorithm: 'hmac-sha256',
    secret: Buffer.from('ab//cd+=', 'base64'),
  });
  expect(() => parseKeyFile(KEY_FILE.replace('SHA256', 'MD5'))).toThrow('hmac-sha256 or hmac-sha512');
  expect(() => parseKeyFile(KEY_FILE + KEY_FILE)).toThrow('exactly one key');
});

test('shell assignments read as bash reads them, and commands are skipped rather than run', async () => {
  const { variables } = readShellVariables(SHELL);
  const { stdout } = await execa('bash', [
    '-c',
    `${SHELL}printf '%s\\n' "$TLD" "$DIR" "$PASS" "$MIX" "$Q" "$EMPTY" end`,
  ]);
  expect([...variables.values(), 'end']).toEqual(stdout.split('\n'));
  expect(readShellVariables('A=$(id)\nB="`id`"\nC=1; id\nid\nD="open\nE=ok')).toEqual({
    variables: new Map([['E', 'ok']]),
    skipped: [1, 2, 3, 4, 5],
  });
});

test('values that double with each line are refused', () => {
  expect(() => readShellVariables(`A=x\n${'A=$A$A\n'.repeat(60)}`)).toThrow('over 4096');
});

const PARSERS = [
  ['a WireGuard config', fixture('server.conf'), (text) => readWg(Buffer.from(text))],
  ["wg-easy's file", fixture('wg-easy.json'), (text) => readWgEasy(Buffer.from(text))],
  ['a key file', KEY_FILE, parseKeyFile],
  ["wagon's config", SHELL, readShellVariables],
  ["wagon's servers", 'hn\t10.99.0.1\tfd::1\tXXXX\ta:1 # x\n', parseServers],
];

function ending(parse, text) {
  try {
    parse(text);
    return 'read or refused';
  } catch (error) {
    return error instanceof Refusal ? 'read or refused' : error;
  }
}

test.each(PARSERS)(
  '%s that is damaged anywhere is read or refused, and never crashes',
  (_what, sample, parse) => {
    const piece = fc.oneof(
      fc.string({ unit: 'binary', maxLength: 6 }),
      fc.constantFrom(...'\n\r\0"\'\\#=,/[]{}$ ', '#! ', '[Peer]\n', '/0', '::'),
    );
    const damage = fc.array(fc.tuple(fc.nat(sample.length), fc.nat(20), piece), {
      minLength: 1,
      maxLength: 5,
    });
    fc.assert(
      fc.property(damage, (cuts) => {
        expect(
          ending(
            parse,
            cuts.reduce(
              (text, [at, length, insert]) => text.slice(0, at) + insert + text.slice(at + length),
              sample,
            ),
          ),
        ).toBe('read or refused');
      }),
    );
  },
);

// A pattern that backtracks would run into the test's time limit here.
test.each(PARSERS)(
  '%s with a very long run of one thing in it is dealt with',
  (_what, sample, parse) => {
    for (const unit of [' ', '\n', '#', '# ', '"', '/*', 'a.', 'a', '\\', ',', 'expir']) {
      for (const at of [0, sample.indexOf('#') + 2, sample.indexOf('[Peer]\n# ') + 9]) {
        expect(ending(parse, `${sample.slice(0, at)}${unit.repeat(200_000)}x${sample.slice(at)}`)).toBe(
          'read or refused',
        );
      }
    }
  },
  30_000,
);
