import pino from 'pino';
import { printableJson } from '../values/printable.ts';

/** JSON lines on standard error. Callers pass messages, never requests or errors whole: those can hold secrets. */
export const log = pino(
  {
    level: process.env.WIRETOWN_LOG ?? 'info',
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    hooks: { streamWrite: printableJson },
    formatters: { level: (level) => ({ level }) },
  },
  pino.destination({ dest: 2, sync: true }).on('error', () => {
    // A full disk or a closed terminal must not take the network down.
  }),
);
