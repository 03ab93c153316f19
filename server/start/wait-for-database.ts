// Starting and stopping while PostgreSQL is away.
import { existsSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { readIfPresent, writeAtomically } from '../../lib/host/files.ts';
import type { Home } from '../../lib/host/home.ts';
import { isFree } from '../../lib/host/lock.ts';
import { waitUntil } from '../../lib/host/wait.ts';
import { onDemand } from '../../lib/on-demand.ts';
import { isMissingDatabase, isUnreachable } from '../../lib/store/engine.ts';
import { describeUrl } from '../../lib/values/database-url.ts';
import { SECOND } from '../../lib/values/time.ts';
import { checkDatabaseUrl, databaseUrl, isDatabaseUrl } from '../home/database-location.ts';
import { holdingLock } from '../home/open.ts';

const LEFT_IN_PLACE = 'The tunnels of an earlier run keep working. "wiretown down" removes them.';

const hasLeftovers = (home: Home): boolean => existsSync(home.runtime);

/**
 * Waits until the home's PostgreSQL, or the one given, answers. Returns false if the signal ended the wait.
 * A refusal, such as of the password, ends the wait too: opening the database then reports it.
 */
export async function waitForDatabase(
  home: Home,
  given: string | undefined,
  signal: AbortSignal,
): Promise<boolean> {
  if (given) checkDatabaseUrl(given);
  const url = given || databaseUrl(home);
  if (!url || !isDatabaseUrl(url)) return true;
  const { probePostgres, reasonOf } = await onDemand.postgres();
  await holdingLock(home, async () => {
    // The lock and the pid file are how "wiretown down" finds this process.
    writeAtomically(home.pidFile, `${process.pid}\n`);
    for (let attempt = 0; !signal.aborted; attempt++) {
      const error: unknown = await probePostgres(url, signal).catch((error: unknown) => error);
      if (!error || !isUnreachable(error) || isMissingDatabase(error) || signal.aborted) break;
      if (attempt === 0)
        console.error(`Waiting for ${describeUrl(url)}, which does not answer yet (${reasonOf(error)}).`);
      await sleep(SECOND, undefined, { signal }).catch(() => {});
    }
    rmSync(home.pidFile, { force: true });
  });
  if (signal.aborted)
    console.log(`Stopped while waiting for the database.${hasLeftovers(home) ? ` ${LEFT_IN_PLACE}` : ''}`);
  return !signal.aborted;
}

/** Ends an `up` that waits for a database which its home does not name yet. Says whether there was one. */
export async function stopFirstStart(home: Home): Promise<boolean> {
  const pid = Number(readIfPresent(home.pidFile));
  if (!(pid > 0) || isFree(home)) return false;
  process.kill(pid, 'SIGINT');
  if (await waitUntil(() => isFree(home), 30 * SECOND)) return true;
  throw new Error(`Wiretown (pid ${pid}) did not stop within 30 seconds.`);
}
