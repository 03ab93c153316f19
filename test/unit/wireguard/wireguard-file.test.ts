import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readWg } from '../../../lib/import/wg.ts';
import { Refusal } from '../../../lib/values/refusal.ts';
import { decodeText } from '../../../lib/values/text.ts';
import { items, scalar, WireGuardFile } from '../../../lib/wireguard/file.ts';
import { configTexts, encodings } from '../../harness/wg-configs.ts';

const SAMPLE = readFileSync(new URL('../../fixtures/server.conf', import.meta.url));
const files = fc.tuple(configTexts, encodings).map(([text, encode]) => encode(text));
const meaning = (file) =>
  file.sections.map(({ kind, disabled, fields }) => [
    kind,
    disabled,
    fields.map(({ key, value }) => `${key}=${value}`),
  ]);
const notes = (file) => decodeText(file.toBuffer()).match(/note-\d+/g) ?? [];

test('a file that is not edited comes back byte for byte, in any encoding', () => {
  const latin1 = Buffer.from('# caf\xe9 \xa0\xff\n[Interface]\r\n \t\nMTU=1', 'latin1');
  fc.assert(
    fc.property(files, (bytes) => void expect(new WireGuardFile(bytes).toBuffer().equals(bytes)).toBe(true)),
    { examples: [[SAMPLE], [latin1], [Buffer.alloc(0)]] },
  );
});

test('every encoding and line ending means the same', () => {
  fc.assert(
    fc.property(
      configTexts,
      encodings,
      (text, encode) =>
        void expect(meaning(new WireGuardFile(encode(text)))).toEqual(
          meaning(new WireGuardFile(Buffer.from(text))),
        ),
    ),
  );
});

test('any run of edits keeps every comment, and reads back as it was meant', () => {
  const edits = fc.array(
    fc.tuple(fc.constantFrom('add', 'remove', 'disable', 'enable', 'set', 'unset'), fc.nat(9)),
    { maxLength: 8 },
  );
  fc.assert(
    fc.property(files, edits, (bytes, steps) => {
      const file = new WireGuardFile(bytes);
      const before = notes(file);
      const summary = (from) =>
        from.peers.map((peer) => ({
          key: scalar(peer, 'PublicKey').value,
          disabled: peer.disabled,
          ips: items(peer, 'AllowedIPs').map(({ value }) => value),
        }));
      const model = summary(file);
      for (const [step, number] of steps) {
        const at = number % model.length;
        const [peer, wanted] = [file.peers[at], model[at]];
        if (step === 'add' || !peer) {
          file.addPeer({ PublicKey: `key${number}` });
          model.push({ key: `key${number}`, disabled: false, ips: [] });
        } else if (step === 'remove') {
          file.removePeer(peer);
          model.splice(at, 1);
        } else if (step.endsWith('able')) {
          file.setEnabled(peer, step === 'enable');
          wanted.disabled = step === 'disable';
        } else {
          wanted.ips = step === 'set' ? ['10.1.0.0/16', '10.2.0.0/16'] : [];
          file.setField(peer, 'allowedips', wanted.ips.join(', ') || null);
        }
      }
      expect(summary(new WireGuardFile(file.toBuffer()))).toEqual(model);
      expect(notes(file)).toEqual(before);
    }),
  );
});

test('disabling a peer and enabling it again restores the file', () => {
  const file = new WireGuardFile(SAMPLE);
  file.setEnabled(file.peers[0], false);
  expect(file.toBuffer().toString()).toContain('#! [Peer]\n#! # reception-desk\n#! PublicKey');
  file.setEnabled(file.peers[0], true);
  expect(file.toBuffer()).toEqual(SAMPLE);
});

test('a value cannot smuggle in a line or a comment', () => {
  const file = new WireGuardFile(SAMPLE);
  for (const value of ['a\nPostUp = id', 'a # b', 'a\r'])
    expect(() => file.setField(file.peers[0], 'Endpoint', value)).toThrow(Refusal);
  expect(() => file.addPeer({ PublicKey: 'a' }, 'x\nPostUp = id')).toThrow(Refusal);
});

test('errors name the line, and never repeat a key', () => {
  const key = /PrivateKey = (.*)/.exec(SAMPLE)[1];
  for (const [broken, line] of [
    [`PrivatKey = ${key}`, 6],
    [key, 6],
    [`PrivateKey = ${key}x`, 6],
    [`PrivateKey = ${key}\nAddress = ${key}`, 7],
    [`PrivateKey = ${key}\n[Pear]`, 7],
  ]) {
    const read = () => readWg(Buffer.from(SAMPLE.toString().replace(/PrivateKey = .*/, broken)));
    expect(read).toThrow(new RegExp(`^Line ${line}: `));
    expect(read).not.toThrow(key.slice(0, 20));
  }
});
