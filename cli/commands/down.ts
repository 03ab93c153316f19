import type { Command } from 'commander';
import { hasDatabase } from '../../server/home/database-location.ts';
import { requireRoot } from '../../server/home/open.ts';
import { hasClaim, stopServer } from '../../server/host/take-down.ts';
import { stopFirstStart } from '../../server/start/wait-for-database.ts';
import { homeOf } from '../control.ts';

export function down(program: Command): void {
  program
    .command('down')
    .description('stop Wiretown and remove its interface and firewall table; the data stays')
    .action(async (_options, command: Command) => {
      const home = homeOf(command);
      requireRoot();
      const isKnown = hasDatabase(home) || hasClaim(home);
      if (isKnown) await stopServer(home);
      const wasUp = isKnown || (await stopFirstStart(home));
      console.log(wasUp ? 'Wiretown is down.' : `There is no network in ${home.path}.`);
    });
}
