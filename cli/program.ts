import { Command, CommanderError, Option } from 'commander';
import { VERSION } from '../lib/host/files.ts';
import { DEFAULT_HOME } from '../lib/host/home.ts';
import { printableLines } from '../lib/values/printable.ts';
import { messageOf } from '../lib/values/refusal.ts';
import { activity } from './commands/activity.ts';
import { agent } from './commands/agent.ts';
import { alert } from './commands/alert.ts';
import { audit } from './commands/audit.ts';
import { backup } from './commands/backup.ts';
import { cert } from './commands/cert.ts';
import { clock } from './commands/clock.ts';
import { database } from './commands/database.ts';
import { doctor } from './commands/doctor.ts';
import { down } from './commands/down.ts';
import { exportCommand } from './commands/export.ts';
import { group } from './commands/group.ts';
import { importCommand } from './commands/import.ts';
import { invite } from './commands/invite.ts';
import { masterKey } from './commands/master-key.ts';
import { nginx } from './commands/nginx.ts';
import { peer } from './commands/peer.ts';
import { record } from './commands/record.ts';
import { rule } from './commands/rule.ts';
import { server } from './commands/server.ts';
import { service } from './commands/service.ts';
import { session } from './commands/session.ts';
import { settings } from './commands/settings.ts';
import { site } from './commands/site.ts';
import { status } from './commands/status.ts';
import { traffic } from './commands/traffic.ts';
import { uninstall } from './commands/uninstall.ts';
import { up } from './commands/up.ts';
import { user } from './commands/user.ts';
import { welcome } from './commands/welcome.ts';

export function buildProgram(): Command {
  const program = new Command('wiretown')
    .description('A private network: each device gets a WireGuard tunnel, a DNS name and a certificate.')
    .version(VERSION)
    .addOption(
      new Option('--home <dir>', "where the network's state lives")
        .env('WIRETOWN_HOME')
        .default(DEFAULT_HOME),
    )
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError('Add --help for the usage.')
    .exitOverride();
  for (const add of [
    up,
    down,
    status,
    doctor,
    clock,
    welcome,
    user,
    peer,
    invite,
    record,
    cert,
    rule,
    group,
    session,
    activity,
    site,
    agent,
    server,
    database,
    alert,
    settings,
    traffic,
    audit,
    importCommand,
    exportCommand,
    backup,
    masterKey,
    service,
    nginx,
    uninstall,
  ])
    add(program);
  return program;
}

export async function main(argv: string[]): Promise<void> {
  // `wiretown peer list | head` closes the pipe early.
  process.stdout.on('error', () => {});
  try {
    await buildProgram().parseAsync(argv);
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : 2;
      return;
    }
    const denied = (error as NodeJS.ErrnoException).code === 'EACCES' && process.getuid?.() !== 0;
    console.error(`wiretown: ${printableLines(messageOf(error))}${denied ? '. Run it with sudo.' : ''}`);
    process.exitCode = 1;
  }
}
