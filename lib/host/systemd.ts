import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { writeAtomically } from './files.ts';
import { attempt, run } from './run.ts';

export const UNIT_FOLDER = '/etc/systemd/system';

export const hasSystemd = (): boolean => existsSync('/run/systemd/system');

/** Whether a time server sets this machine's clock. Undefined if that is not known. */
export async function isClockSynchronised(): Promise<boolean | undefined> {
  if (!hasSystemd()) return undefined;
  const { stdout } = await attempt('timedatectl', ['show', '--value', '--property', 'NTPSynchronized']);
  return { yes: true, no: false }[stdout];
}

const isRunning = (folder: string): boolean => folder === UNIT_FOLDER && hasSystemd();

/** Writes a unit, and says whether systemd is there to enable it. */
export async function installUnit(
  folder: string,
  name: string,
  text: string,
  start: boolean,
): Promise<boolean> {
  writeAtomically(join(folder, name), text, 0o644);
  if (!isRunning(folder)) return false;
  await run('systemctl', ['daemon-reload']);
  await run('systemctl', ['enable', name]);
  if (start) await run('systemctl', ['restart', name]);
  return true;
}

export const isUnitActive = async (name: string): Promise<boolean> =>
  isRunning(UNIT_FOLDER) && (await attempt('systemctl', ['is-active', '--quiet', name])).ok;

/** Says whether there was such a unit. */
export async function removeUnit(folder: string, name: string): Promise<boolean> {
  if (!existsSync(join(folder, name))) return false;
  if (isRunning(folder)) await run('systemctl', ['disable', '--now', name]);
  rmSync(join(folder, name));
  if (isRunning(folder)) await run('systemctl', ['daemon-reload']);
  return true;
}
