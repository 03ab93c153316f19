import { join } from 'node:path';
import type { Command } from 'commander';
import { isFree } from '../../lib/host/lock.ts';
import { isUnitActive, removeUnit } from '../../lib/host/systemd.ts';
import { hasDatabase } from '../../server/home/database-location.ts';
import { installService, UNIT } from '../../server/host/service-unit.ts';
import { stopServer } from '../../server/host/take-down.ts';
import { homeOf } from '../control.ts';

const UNIT_FOLDER = '/etc/systemd/system';

async function install({ unitDir }: { unitDir: string }, command: Command): Promise<void> {
  const home = homeOf(command);
  home.create();
  if (!hasDatabase(home))
    console.error(
      `There is no network in ${home.path} yet. The service will make one with the defaults; "wiretown welcome" then shows the first config.`,
    );
  const inForeground = !isFree(home) && !(await isUnitActive(UNIT));
  const enabled = await installService(home, { folder: unitDir, start: !inForeground });
  console.log(`Wrote ${join(unitDir, UNIT)}.`);
  if (!enabled) console.log('It was not enabled: systemd is not running here, or does not read that folder.');
  else if (inForeground)
    console.log(
      `To hand over without dropping a tunnel: kill $(cat ${home.pidFile}) && systemctl start wiretown`,
    );
  else console.log('Wiretown runs now, and at every boot. Its log: journalctl -u wiretown');
}

async function uninstall({ unitDir }: { unitDir: string }, command: Command): Promise<void> {
  const home = homeOf(command);
  if (!(await removeUnit(unitDir, UNIT))) return console.log('The service is not installed.');
  if (hasDatabase(home)) await stopServer(home);
  console.log(`The service is removed and the network is down. Its data stays in ${home.path}.`);
}

export function service(program: Command): void {
  const group = program.command('service').description('run Wiretown under systemd');
  const subcommand = (name: string, description: string): Command =>
    group
      .command(name)
      .description(description)
      .option('--unit-dir <dir>', 'where the unit goes', UNIT_FOLDER);
  subcommand('install', 'write, enable and start the unit; run it again after an upgrade').action(install);
  subcommand('uninstall', 'stop and remove the unit; the data stays').action(uninstall);
}
