import type { Command } from 'commander';
import { requireRoot } from '../../server/home/open.ts';
import { runUninstall } from '../../server/maintenance/uninstall.ts';
import { homeOf } from '../control.ts';
import { confirm } from '../output.ts';

export function uninstall(program: Command): void {
  program
    .command('uninstall')
    .description(
      'take the network down, and remove the service and all else that Wiretown made; the data stays',
    )
    .option(
      '--purge',
      "delete the data too: the network's keys, its CA, users and devices, and the backups in the home",
    )
    .option('--yes', 'do not ask')
    .action(async ({ purge = false }: { purge?: boolean }, command: Command) => {
      const home = homeOf(command);
      requireRoot();
      await confirm(
        command,
        purge
          ? `Uninstall Wiretown, and delete the network in ${home.path} for good?`
          : 'Uninstall Wiretown? Every device loses its connection.',
      );
      await runUninstall(home, { withData: purge });
    });
}
