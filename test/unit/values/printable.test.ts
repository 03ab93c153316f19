import { execa } from 'execa';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { printable, printableJson, printableLines } from '../../../lib/values/printable.ts';
import { quote } from '../../../lib/values/refusal.ts';

const MARKS = [...'\0\x07\b\t\n\r\x1b\x7f\x85\x9b\x9d\u061c\u200e\u200f\u2028\u2029\u202a\u202e\u2066\u2069'];
const texts = fc.string({ unit: fc.constantFrom(...MARKS, ...'a\\"é😀') });
const marksIn = (text) => MARKS.filter((mark) => text.includes(mark));

test('no character that a terminal obeys is left in a value, a text or a quotation', () => {
  fc.assert(
    fc.property(texts, (text) => {
      const lines = printableLines(text).replace(/\r?\n|\t/g, '');
      expect(marksIn(printable(text) + lines + quote(text))).toEqual([]);
    }),
  );
  expect(printable('é😀\x1b[2J\n\u202e')).toBe('é😀\\x1b[2J\\x0a\\u202e');
  expect(printableLines('a\tb\r\nc\rd\n')).toBe('a\tb\r\nc\\x0dd\n');
});

test('JSON has none either, and means the same', () => {
  fc.assert(
    fc.property(texts, (text) => {
      const json = printableJson(JSON.stringify({ [text]: [text] }, null, 2));
      expect([marksIn(json), JSON.parse(json)]).toEqual([['\n'], { [text]: [text] }]);
    }),
  );
});

test("nor has the server's log", async () => {
  const script = `import('./lib/host/log.ts').then(({ log }) => log.warn(${JSON.stringify(MARKS.join(''))}))`;
  const { stderr } = await execa(process.execPath, ['--import', 'tsx', '-e', script]);
  expect([marksIn(stderr), JSON.parse(stderr).msg]).toEqual([[], MARKS.join('')]);
});
