import type { Command } from 'commander';
import { askYesOrNo, canAsk } from '../lib/host/questions.ts';

/**
 * Says who must do what, then waits for a yes. Unlike `confirm`, it does not go ahead without a terminal unless --yes
 * is given, so a script's run without that flag only shows what would happen.
 */
export async function getGoAhead(command: Command, consequences: string[], question: string): Promise<void> {
  console.error(`${consequences.join('\n')}\n`);
  if (command.opts().yes) return;
  if (!canAsk()) throw new Error('Nothing was changed. Add --yes to go ahead.');
  if (!(await askYesOrNo(question, false))) throw new Error('Nothing was changed.');
}
