import { existsSync, statfsSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Home } from '../../host/home.ts';
import { isPostgres } from '../../store/engine.ts';
import { ROOM_TO_WORK } from '../../store/reserve.ts';
import type { Store } from '../../store/store.ts';
import { formatBytes } from '../../values/text.ts';
import type { Check } from './check.ts';

const LOW_DISK = 200_000_000;

export async function checkDisk(home: Home, store?: Store): Promise<Check> {
  const name = 'disk';
  const refusesWrites = await store?.isOutOfRoom();
  if (store && refusesWrites && isPostgres(store.db))
    return {
      name,
      severity: 'error',
      message: "PostgreSQL's disk is full. Changes are refused, but expiries still take effect.",
      remedy: "Free some space on the database's machine.",
    };
  let folder = home.path;
  while (!existsSync(folder)) folder = dirname(folder);
  const { bavail, bfree, bsize } = statfsSync(folder);
  const remedy = `Free some space on the disk that holds ${home.path}.`;
  // Root can use blocks that are kept from other users.
  if (refusesWrites || bfree * bsize < ROOM_TO_WORK)
    return {
      name,
      severity: 'error',
      message: 'The disk is full. You can still disable and delete devices, but other changes are refused.',
      remedy,
    };
  const free = `${formatBytes(bavail * bsize)} are free.`;
  return bavail * bsize < LOW_DISK
    ? { name, severity: 'warning', message: `Only ${free}`, remedy }
    : { name, severity: 'ok', message: free, remedy: null };
}
