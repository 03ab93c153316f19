import type { Command } from 'commander';
import { askYesOrNo, canAsk } from '../../lib/host/questions.ts';
import { examineHome, fixHome } from '../../server/maintenance/doctor.ts';
import { homeOf } from '../control.ts';
import { checkLines } from '../health.ts';
import { dataCommand, show } from '../output.ts';

export function doctor(program: Command): void {
  dataCommand(program, 'doctor', 'examine this host, and say how to mend what is wrong')
    .option('--fix', "open the host's firewall, after showing the commands")
    .option('--yes', 'with --fix: do not ask')
    .action(async ({ fix, yes }: { fix?: boolean; yes?: boolean }, command: Command) => {
      if (fix)
        await fixHome(homeOf(command), async () => {
          if (yes || canAsk()) return yes ?? askYesOrNo('Run these commands?', true);
          console.error('Add --yes to run them without a terminal.');
          return false;
        });
      const health = await examineHome(homeOf(command));
      show(command, health, ({ checks }) => checkLines(checks));
      if (health.status !== 'ok') process.exitCode = 1;
    });
}
