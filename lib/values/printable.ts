// Users' text can hold characters that a terminal obeys. These functions show them instead.

/** C0, DEL and C1; the marks that reorder text; and Unicode's own line breaks. */
const CONTROLS = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

const digits = (mark: string, count: number): string => mark.charCodeAt(0).toString(16).padStart(count, '0');
const spell = (mark: string): string => (mark > '\xff' ? `\\u${digits(mark, 4)}` : `\\x${digits(mark, 2)}`);

/** One value, on one line. */
export const printable = (value: unknown): string => String(value ?? '-').replace(CONTROLS, spell);

/** A whole text, which keeps its tabs and line ends. A carriage return by itself would write over its line. */
export const printableLines = (text: string): string =>
  text.replace(CONTROLS, (mark, at: number) =>
    mark === '\n' || mark === '\t' || text.startsWith('\r\n', at) ? mark : spell(mark),
  );

/** JSON that parses to the same value. `JSON.stringify` escapes only C0. */
export const printableJson = (json: string): string =>
  json.replace(CONTROLS, (mark) => (mark < ' ' ? mark : `\\u${digits(mark, 4)}`));
