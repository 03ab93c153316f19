import { stripVTControlCharacters } from 'node:util';
import { onDemand } from '../on-demand.ts';
import { qrLevel } from '../values/qr.ts';

/** What a terminal that does not tell its size most likely has. */
const USUAL = { columns: 80, rows: 24 };

/**
 * A QR code if the terminal can show all of it at once, and otherwise advice on how to get one. If the config cannot be
 * printed a second time (`again` is false), a code that is only too tall is printed all the same: a smaller font then
 * brings it into view.
 */
export async function terminalQr(
  text: string,
  terminal: { columns?: number; rows?: number },
  { again = true } = {},
): Promise<{ code?: string; advice?: string }> {
  if (!qrLevel(text)) return { advice: 'This config is too long for a QR code. Import it as a file.' };
  // The lowest error correction keeps the code small.
  const code = await (
    await onDemand.qrcode()
  ).toString(text, { type: 'terminal', small: true, errorCorrectionLevel: 'L' });
  const lines = stripVTControlCharacters(code).trimEnd().split('\n');
  // The cursor takes a row too.
  const [width, height] = [lines[0]?.length ?? 0, lines.length + 2];
  const [columns, rows] = [terminal.columns || USUAL.columns, terminal.rows || Infinity];
  if (width <= columns && height <= rows) return { code };
  const need = `The QR code needs ${width} columns and ${height} rows, and this terminal has ${columns} and ${terminal.rows || USUAL.rows}.`;
  if (again)
    return { advice: `${need}\nMake the window larger or the font smaller, then run "wiretown welcome".` };
  return width <= columns
    ? { code, advice: `${need}\nMake the window larger or the font smaller to see all of it.` }
    : { advice: `${need}\nSave the config above as a file, and import that.` };
}
