// Putting a backup on disk, without losing an earlier one.
import { statSync } from 'node:fs';
import { open, readFile, rename, rm, statfs } from 'node:fs/promises';
import { dirname } from 'node:path';
import { readInput, writeAtomically } from '../host/files.ts';
import { loadDump } from '../store/dump.ts';
import { MIGRATIONS } from '../store/migrate.ts';
import { openDatabase } from '../store/open.ts';
import { formatBytes } from '../values/text.ts';
import {
  type Archive,
  isMarkedFor,
  MAX_ARCHIVE_BYTES,
  networkOf,
  packArchive,
  unpackArchive,
} from './archive.ts';
import { checkArchive } from './home.ts';

/** A daily backup leaves this much free, or a tenth of a small disk. */
const SPARE_BYTES = 200_000_000;
export const PARTIAL = /\.\d+\.partial$/;

async function objectionTo(
  path: string,
  networkId: string,
  passphrase?: string,
): Promise<string | undefined> {
  const stats = statSync(path, { throwIfNoEntry: false });
  // A script may have made an empty file with mktemp.
  if (!stats || (stats.isFile() && stats.size === 0)) return undefined;
  const bytes = stats.isFile() && stats.size <= MAX_ARCHIVE_BYTES ? readInput(path, Infinity) : undefined;
  if (!bytes?.toString('latin1', 0, 20).startsWith('wiretown-backup')) return 'exists and is not a backup';
  if (isMarkedFor(networkId, bytes)) return undefined;
  let isEncrypted = false;
  try {
    const earlier = await unpackArchive(bytes, async () => ((isEncrypted = true), passphrase ?? ''));
    return networkOf(earlier) === networkId ? undefined : "is another network's backup";
  } catch {
    return isEncrypted
      ? "is encrypted under another passphrase, and may be another network's backup"
      : "cannot be read, and may be another network's backup";
  }
}

/** It replaces an earlier backup of the same network, and nothing else. */
export async function writeBackup(path: string, archive: Archive, passphrase?: string): Promise<void> {
  const objection = await objectionTo(path, networkOf(archive), passphrase);
  if (objection)
    throw new Error(`${path} ${objection}, so it was not replaced. Move it away, or name another file.`);
  writeAtomically(path, packArchive(archive, passphrase));
}

export async function checkRoom(folder: string, bytes: number): Promise<void> {
  const { bavail, blocks, bsize } = await statfs(folder);
  const spare = Math.min(SPARE_BYTES, (blocks * bsize) / 10);
  if (bavail * bsize - bytes < spare)
    throw new Error(
      `Only ${formatBytes(bavail * bsize)} are free in ${folder}, and a backup must leave ${formatBytes(spare)}. Free some space there.`,
    );
}

/** Does all that a restore would, into a database in memory. */
async function readBack(path: string): Promise<void> {
  const archive = await unpackArchive(await readFile(path), async () => '');
  checkArchive(archive);
  const db = await openDatabase(':memory:', MIGRATIONS.slice(0, archive.database.format));
  await loadDump(db, archive.database).finally(() => db.destroy());
}

async function writePrivately(path: string, bytes: Buffer): Promise<void> {
  const file = await open(path, 'wx', 0o600);
  try {
    const { mode, uid } = await file.stat();
    // The file's mode or owner may not hold, as on FAT or on a share that maps root to another user.
    if (mode & 0o077 || uid !== process.getuid?.())
      throw new Error(
        `Files in ${dirname(path)} cannot be kept to root alone. Set backup_folder to another disk.`,
      );
    await file.writeFile(bytes);
    await file.sync();
  } finally {
    await file.close();
  }
}

/** The file gets its name only once it has been read back. */
export async function writeDaily(path: string, bytes: Buffer): Promise<void> {
  await checkRoom(dirname(path), bytes.length);
  const partial = `${path}.${process.pid}.partial`;
  try {
    await writePrivately(partial, bytes);
    await readBack(partial);
    await rename(partial, path);
  } finally {
    await rm(partial, { force: true });
  }
  const folder = await open(dirname(path));
  await folder.sync().finally(() => folder.close());
}
