import { existsSync, readdirSync, readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { terminalQr } from '../../lib/host/terminal-qr.ts';
import { homeOf } from '../control.ts';
import { keepOutputPrivate } from '../output.ts';

export function welcome(program: Command): void {
  program
    .command('welcome')
    .description("print the first admin's config, until that device has connected")
    .action(async (_options, command: Command) => {
      const home = homeOf(command);
      const [name] = existsSync(home.file('welcome')) ? readdirSync(home.file('welcome')) : [];
      if (!name)
        throw new Error(
          'No first config is waiting. Make another admin device with "wiretown peer add USER HOST --role admin".',
        );
      const config = readFileSync(home.file('welcome', name), 'utf8');
      keepOutputPrivate();
      process.stdout.write(config);
      if (!process.stdout.isTTY) return;
      const { code, advice } = await terminalQr(config, process.stdout);
      console.log(`\n${code ?? advice}`);
    });
}
