// The agent as one file, for a gateway that has no Wiretown installed.
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { printableLines } from '../lib/values/printable.ts';
import { join, leave, showStatus } from './membership.ts';
import { heartbeat, run } from './run.ts';
import { Folder } from './state.ts';

// An agent that has updated itself imports its successor and calls this.
export { run };

const USAGE =
  'Usage: node wiretown-agent.mjs join TOKEN [--auto-update] | run | status [--json] | leave   [--home DIR]';

async function main(): Promise<void> {
  const flag = { type: 'boolean', default: false } as const;
  const {
    positionals: [command, token],
    values,
  } = parseArgs({
    allowPositionals: true,
    options: {
      home: { type: 'string', default: process.env.WIRETOWN_HOME ?? '/var/lib/wiretown' },
      'auto-update': flag,
      json: flag,
      help: flag,
    },
  });
  const home = resolve(values.home);
  if (values.help) return console.log(USAGE);
  if (command === 'join' && token) return console.log(await join(home, token, values['auto-update']));
  if (command === 'run') return run(home);
  if (command === 'status') return showStatus(home, values.json);
  if (command === 'leave') return console.log(await leave(home));
  if (command === 'check') {
    const state = new Folder(home).require();
    await Promise.any(state.orders.servers.map((server) => heartbeat(state, server)));
    return console.log('ok');
  }
  console.error(USAGE);
  process.exitCode = 2;
}

if (!import.meta.url.includes('?')) {
  main().catch((error: NodeJS.ErrnoException) => {
    console.error(`wiretown-agent: ${printableLines(error.message)}`);
    process.exitCode = error.code?.startsWith('ERR_PARSE_ARGS') ? 2 : 1;
  });
}
