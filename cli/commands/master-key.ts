import type { Command } from 'commander';
import { runInstall, runRotation } from '../../server/maintenance/master-key.ts';
import { homeOf } from '../control.ts';
import { getGoAhead } from '../go-ahead.ts';

export function masterKey(program: Command): void {
  const group = program
    .command('master-key')
    .description("replace the key that encrypts the database's secrets");

  group
    .command('rotate')
    .description('make a new master key and encrypt every secret with it; Wiretown can keep running')
    .option('--yes', 'do not ask')
    .action(async (_options, command: Command) => {
      const ask = (lines: string[]): Promise<void> => getGoAhead(command, lines, 'Rotate the master key?');
      console.log(await runRotation(homeOf(command), ask));
    });

  group
    .command('install <file>')
    .description('take over the master.key that another server has rotated to ("-" for standard input)')
    .action(async (file: string, _options, command: Command) => {
      console.log(await runInstall(homeOf(command), file));
    });
}
