import { join } from 'node:path';
import type { Command } from 'commander';
import { readIfPresent } from '../../lib/host/files.ts';
import { NotRunning } from '../../server/home/control-socket.ts';
import { homeOf } from '../control.ts';

export function nginx(program: Command): void {
  program
    .command('nginx')
    .description('print the server blocks for an nginx of your own (the setting proxy)')
    .action((_options, command: Command) => {
      const home = homeOf(command);
      const file = join(home.runtime, 'servers.conf');
      const blocks = readIfPresent(file);
      if (!blocks) throw new NotRunning(home);
      console.log(
        `# Rather than pasting these blocks, put this one line into the http block. The brackets let nginx\n# start while Wiretown is down, and Wiretown reloads it when the blocks or a certificate change.\n#   include ${file.slice(0, -1)}[f];\n`,
      );
      console.log(blocks);
    });
}
