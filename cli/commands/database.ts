import type { Command } from 'commander';
import { homeOf } from '../control.ts';

export function database(program: Command): void {
  program
    .command('database')
    .description("manage the network's database")
    .command('move <url>')
    .description('copy a stopped SQLite network into an empty PostgreSQL database, and use that from now on')
    .action(async (url: string, _options, command: Command) => {
      console.log(
        await (await import('../../server/maintenance/databases.ts')).moveToPostgres(homeOf(command), url),
      );
    });
}
