import { Argument, type Command } from 'commander';
import { exportWg } from '../../lib/converge/wireguard/wanted-tunnels.ts';
import { listenPortOf, readHostSettings } from '../../lib/host/settings.ts';
import { withNetwork } from '../../server/home/open.ts';
import { homeOf } from '../control.ts';
import { keepOutputPrivate } from '../output.ts';

export function exportCommand(program: Command): void {
  program
    .command('export')
    .description("print the server's config for plain wg-quick; it holds the server's private key")
    .addArgument(new Argument('<kind>', 'the format').choices(['wg']))
    .action(async (_kind: string, _options, command: Command) => {
      const home = homeOf(command);
      const text = await withNetwork(home, (network) =>
        exportWg(network, listenPortOf(readHostSettings(home), network.server)),
      );
      keepOutputPrivate();
      process.stdout.write(text);
    });
}
