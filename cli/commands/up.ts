import type { Command } from 'commander';
import { runServer } from '../../server/run.ts';
import type { UpFlags } from '../../server/start/first-start.ts';
import { homeOf } from '../control.ts';

export function up(program: Command): void {
  program
    .command('up')
    .description('set the network up if it is new, then serve it until Ctrl-C')
    .option('--tld <domain>', "the network's domain (default: mynet)")
    .option('--net <range>', 'its private IPv4 range (default: 10.99.0.0/16)')
    .option(
      '--endpoint <host[:port]>',
      'where devices reach this server (default: one of its addresses, port 51820)',
    )
    .option(
      '--listen-port <port>',
      "the UDP port to listen on, where a router forwards the endpoint's to another",
    )
    .option('--server <name>', "this server's name (default: hn)")
    .option('--admin <name>', 'the first user (default: admin)')
    .option('--device <name>', "the first user's device (default: pc)")
    .option('--org <name>', 'the name in certificates and on the pages (default: the domain)')
    .option('--database <url>', 'keep the network in PostgreSQL; also WIRETOWN_DATABASE')
    .option('--no-ipv6', 'give devices no IPv6 addresses')
    .action(async (flags: UpFlags, command: Command) => runServer(homeOf(command), flags));
}
