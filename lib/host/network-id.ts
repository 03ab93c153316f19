// What a home knows of its network without the database, so that it can tell when that is gone or is another's.
import { existsSync, readdirSync, statSync } from 'node:fs';
import { readIfPresent, writeAtomically } from './files.ts';
import type { Home } from './home.ts';

export interface Identity {
  id: string;
  engine: 'sqlite' | 'postgres';
}

export const IDENTITY_FILE = 'network.id';

/**
 * The files that show that a home has had a network. master.key is not among them: a first start writes it just before
 * the network exists. Nor is SQLite's copy from before an upgrade, which is also made of the unused tables that a
 * refused first start has left.
 */
const TRACES = /^(network\.id|server\.name|wiretown\.db\.moved|format-\d+\.backup)$/;
export const DAILY_BACKUP = /^wiretown-(\w+)\.([^.]+)\.(\d+)\.(\d{8}T\d{4})Z\.backup$/;

/** Undefined in a home that no version with this file has opened yet. If the file is damaged, it is written again. */
export function readIdentity(home: Home): Identity | undefined {
  const [, id, engine] =
    /^(\w+) (sqlite|postgres)\n$/.exec(readIfPresent(home.file(IDENTITY_FILE)) ?? '') ?? [];
  return id ? { id, engine: engine as Identity['engine'] } : undefined;
}

export function writeIdentity(home: Home, { id, engine }: Identity): void {
  const known = readIdentity(home);
  if (known?.id !== id || known.engine !== engine)
    writeAtomically(home.file(IDENTITY_FILE), `${id} ${engine}\n`);
}

const namesIn = (folder: string): string[] =>
  statSync(folder, { throwIfNoEntry: false })?.isDirectory() ? readdirSync(folder) : [];

export const hadNetwork = (home: Home): boolean =>
  namesIn(home.path).some((name) => TRACES.test(name)) ||
  namesIn(home.file('backups')).some((name) => DAILY_BACKUP.test(name)) ||
  existsSync(home.file('bind', 'tsig.key'));

/**
 * Whether this home has never been used, so that a start may make a new network. Any other start finds either a network
 * or damage.
 */
export const isUnused = (home: Home): boolean => !hadNetwork(home) && !existsSync(home.file('master.key'));
