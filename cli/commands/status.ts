import type { Command } from 'commander';
import type { Status } from '../../lib/observe/health/status.ts';
import { plural } from '../../lib/values/text.ts';
import { call } from '../control.ts';
import { checkLines } from '../health.ts';
import { dataCommand, show } from '../output.ts';

export function status(program: Command): void {
  dataCommand(program, 'status', 'show the network and its health; fails unless all works').action(
    async (_options, command: Command) => {
      const reply = await call<Status>(command, 'GET', '/api/health');
      show(command, reply, (it) =>
        [
          `${it.tld} is ${it.status}: ${plural(it.users, 'user')}, ${plural(it.peers, 'device')}, ${it.online} online`,
          `Addresses  ${it.ranges.join(', ')}`,
          `Endpoint   ${it.endpoint}`,
          `Dashboard  https://${it.server}/`,
          `CA SHA-256 ${it.fingerprint}`,
          '',
          checkLines(it.checks),
        ].join('\n'),
      );
      if (reply.status !== 'ok') process.exitCode = 1;
    },
  );
}
