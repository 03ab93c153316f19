import { existsSync } from 'node:fs';
import { readIfPresent } from '../../lib/host/files.ts';
import type { Home } from '../../lib/host/home.ts';
import { isUnused } from '../../lib/host/network-id.ts';

export const isDatabaseUrl = (url: string): boolean => /^postgres(ql)?:\/\//.test(url) && URL.canParse(url);

export function checkDatabaseUrl(url: string): void {
  if (!isDatabaseUrl(url))
    throw new Error(
      'The database must be given as postgres://USER:PASSWORD@HOST/NAME, with special characters percent-encoded.',
    );
  // Setting the title hides the command line, and the password in it, from the process list that every user can read.
  if (process.argv.some((word) => word.includes(url)) && new URL(url).password) process.title = 'wiretown';
}

export const databaseUrl = (home: Home): string | undefined =>
  readIfPresent(home.file('database.url'))?.trim();

/** Whether the home has a database, or had one that is now missing. */
export const hasDatabase = (home: Home): boolean =>
  databaseUrl(home) !== undefined || existsSync(home.database) || !isUnused(home);

/** What another server needs in its own home. */
export function serverSecrets(home: Home): Record<string, string> {
  const url = databaseUrl(home) ?? '';
  const root = URL.canParse(url) ? new URL(url).searchParams.get('sslrootcert') : null;
  return {
    'master.key': home.masterKey({ create: false }).toString('base64'),
    'database.url': url,
    ...(root && { 'database.crt': readIfPresent(root) ?? '' }),
  };
}
