import type { Command } from 'commander';
import type { Check } from '../lib/observe/health/check.ts';
import type { Status } from '../lib/observe/health/status.ts';
import { printable } from '../lib/values/printable.ts';
import { call } from './control.ts';

export function checkLines(checks: Check[]): string {
  const width = Math.max(...checks.map((check) => check.name.length));
  return checks
    .map(
      ({ name, severity, message, remedy }) =>
        `${severity.padEnd(7)}  ${name.padEnd(width)}  ${printable(message).replaceAll('\\x0a', `\n${' '.repeat(width + 11)}`)}${remedy ? `\n${' '.repeat(width + 11)}${remedy.replaceAll('\n', `\n${' '.repeat(width + 11)}`)}` : ''}`,
    )
    .join('\n');
}

/** For a command that has just made a new path for packets, which the host's firewall may still block. */
export async function warnOfFirewall(command: Command): Promise<void> {
  const { checks } = await call<Status>(command, 'GET', '/api/health');
  const check = checks.find(({ name, severity }) => name === 'firewalls' && severity !== 'ok');
  if (check) console.error(`\nWarning: ${printable(check.message)}\n${check.remedy}`);
}
