// The folder of the daily backups. It may be on a slow or dead mount, so nothing here blocks the process.
import { lstat, mkdir, readdir, realpath, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { readIfPresent, writeAtomically } from '../host/files.ts';
import type { Home } from '../host/home.ts';
import { readHostSettings } from '../host/settings.ts';
import { quoteForShell } from '../host/shell-quoting.ts';
import { hasRightChecksum } from './archive.ts';
import { type Daily, parseName } from './series.ts';

export interface DailyFile extends Daily {
  path: string;
  size: number;
  mode: number;
  modified: number;
}

export const defaultFolder = (home: Home): string => home.file('backups');

export const backupFolder = (home: Home): string =>
  readHostSettings(home).backup_folder || defaultFolder(home);

/** The daily backups of every network and server, the highest number first. What another user put there is left out. */
export async function listDailies(folder: string): Promise<DailyFile[]> {
  const found: DailyFile[] = [];
  for (const name of await readdir(folder).catch(() => [])) {
    const [daily, path] = [parseName(name), join(folder, name)];
    const stats = daily && (await lstat(path).catch(() => undefined));
    if (daily && stats?.isFile() && stats.uid === process.getuid?.())
      found.push({ ...daily, path, size: stats.size, mode: stats.mode, modified: stats.mtimeMs });
  }
  return found.sort((a, b) => b.number - a.number);
}

export const isWhole = ({ path }: DailyFile): Promise<boolean> => hasRightChecksum(path).catch(() => false);

/** Without the network's id, only the home's own folder is searched: another may be shared with other networks. */
export async function newestGoodBackup(
  home: Home,
  networkId: string | undefined,
): Promise<DailyFile | undefined> {
  const folders = new Set([defaultFolder(home)]);
  try {
    if (networkId) folders.add(backupFolder(home));
  } catch {
    // The settings are damaged too.
  }
  const series = new Map<string, DailyFile>();
  for (const folder of folders) {
    for (const daily of await listDailies(folder)) {
      const key = join(folder, daily.server);
      if (!series.has(key) && daily.networkId === (networkId ?? daily.networkId) && (await isWhole(daily)))
        series.set(key, daily);
    }
  }
  // Backups' numbers can be compared only within one folder and server, so the time decides between those.
  return [...series.values()].sort((a, b) => b.time - a.time)[0];
}

async function mountPointOf(path: string): Promise<string> {
  const parent = dirname(path);
  return parent !== path && (await stat(parent)).dev === (await stat(path)).dev ? mountPointOf(parent) : path;
}

/** An empty mount point looks like any folder, so the home remembers which mount the backups were on. */
async function checkMounted(home: Home, folder: string): Promise<void> {
  const note = home.file('backups.mount');
  const mountPoint = await mountPointOf(await realpath(folder));
  const [notedFolder, noted = ''] = (readIfPresent(note) ?? '').split('\n');
  if (notedFolder === folder && noted.length > mountPoint.length)
    throw new Error(
      `${folder} was on a disk at ${noted}, which is not mounted now. Mount it, or to do without it, run: rm ${quoteForShell(note)}`,
    );
  if (notedFolder !== folder || noted !== mountPoint) writeAtomically(note, `${folder}\n${mountPoint}\n`);
}

/** Throws unless backups can go there. A folder of the admin's choice is never made: its absence may mean an absent disk. */
export async function prepareFolder(home: Home, folder: string): Promise<void> {
  if (folder === defaultFolder(home)) await mkdir(folder, { recursive: true, mode: 0o700 });
  else if (!(await stat(folder).catch(() => undefined))?.isDirectory())
    throw new Error(
      `The folder ${folder} does not exist. Mount its disk, or run: mkdir -p ${quoteForShell(folder)}`,
    );
  else await checkMounted(home, folder);
}
