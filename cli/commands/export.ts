import { Argument, type Command } from 'commander';
import { homeOf } from '../control.ts';
import { keepOutputPrivate } from '../output.ts';

export function exportCommand(program: Command): void {
  program
    .command('export')
    .description("print the server's config for plain wg-quick; it holds the server's private key")
    .addArgument(new Argument('<kind>', 'the format').choices(['wg']))
    .action(async (_kind: string, _options, command: Command) => {
      const [{ withNetwork }, { exportWg }, { listenPortOf, readHostSettings }] = await Promise.all([
        import('../../server/home/open.ts'),
        import('../../lib/converge/wireguard/wanted-tunnels.ts'),
        import('../../lib/host/settings.ts'),
      ]);
      const home = homeOf(command);
      const text = await withNetwork(home, (network) =>
        exportWg(network, listenPortOf(readHostSettings(home), network.server)),
      );
      keepOutputPrivate();
      process.stdout.write(text);
    });
}
