import type { Command } from 'commander';
import { formatDuration } from '../../lib/values/time.ts';
import { call } from '../control.ts';

export function clock(program: Command): void {
  program
    .command('clock')
    .description('deal with a clock that was wrong')
    .command('trust')
    .description("take this machine's clock for right, although the network has seen a later time")
    .action(async (_options, command: Command) => {
      const { step } = await call<{ step: number }>(command, 'POST', '/trust-clock');
      console.log(
        step > 0
          ? `The network's time went back by ${formatDuration(step)}. Users and devices that had expired too early work again.`
          : 'The network goes by this clock already. Nothing was changed.',
      );
    });
}
