// The backups that a running server makes by itself.
import { chmod, readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import {
  backupFolder,
  type DailyFile,
  isWhole,
  listDailies,
  prepareFolder,
} from '../../lib/backup/folder.ts';
import { isDue, nameOf, obsolete, parseName } from '../../lib/backup/series.ts';
import { checkRoom, PARTIAL } from '../../lib/backup/write.ts';
import { PACKAGE_ROOT } from '../../lib/host/files.ts';
import type { Home } from '../../lib/host/home.ts';
import { log } from '../../lib/host/log.ts';
import { readHostSettings } from '../../lib/host/settings.ts';
import type { Network } from '../../lib/network/network.ts';
import type { Check } from '../../lib/observe/health/check.ts';
import { currentTime, provenTime } from '../../lib/values/clock.ts';
import { messageOf } from '../../lib/values/refusal.ts';
import { plural } from '../../lib/values/text.ts';
import { DAY, HOUR, MINUTE } from '../../lib/values/time.ts';

const RETRY_AFTER = 15 * MINUTE;
const TIMEOUT = 30 * MINUTE;

function ageOf({ time }: DailyFile): string {
  const age = Math.max(currentTime() - time, 0);
  if (age < 2 * HOUR) return plural(Math.floor(age / MINUTE), 'minute');
  return age < 2 * DAY ? plural(Math.floor(age / HOUR), 'hour') : plural(Math.floor(age / DAY), 'day');
}

export class DailyBackups {
  /** This server's backups that match their checksums, the latest first. */
  #good: DailyFile[] = [];
  /**
   * Whether each backup matches its checksum. The key is its path, size and time of change, so that each file is read
   * once.
   */
  #verdicts = new Map<string, boolean>();
  #failure: { folder: string; message: string; retry: number } | undefined;
  #keySeen: number | undefined;
  #isExposed = false;
  #isWorking = false;

  constructor(
    private readonly home: Home,
    private readonly network: Network,
    private readonly isDamaged: () => Promise<unknown>,
    private readonly stop: AbortSignal,
  ) {}

  /** Finds the backups of earlier runs, for health. */
  survey(): void {
    this.#list(backupFolder(this.home)).catch(() => {});
  }

  /** Makes a backup if one is due. This runs in the background: a folder on a dead mount must not hold up a stop. */
  backUpIfDue({ evenAfterFailure = false } = {}): void {
    if (this.#isWorking) return;
    this.#isWorking = true;
    this.#backUpIfDue(evenAfterFailure)
      .catch((error) => log.debug(`backups: ${messageOf(error)}`))
      .finally(() => (this.#isWorking = false));
  }

  check(): Check {
    const name = 'backups';
    if (readHostSettings(this.home).backups_kept === 0)
      return { name, severity: 'ok', message: 'Daily backups are turned off.', remedy: null };
    const newest = this.#good.find(({ time }) => time <= currentTime() + HOUR) ?? this.#good[0];
    const message = newest
      ? `The newest backup is ${ageOf(newest)} old: ${newest.path}`
      : 'There is no daily backup yet.';
    const warning = (remedy: string, before = ''): Check => ({
      name,
      severity: 'warning',
      message: before + message,
      remedy,
    });
    if (this.#failure) return warning(this.#failure.message, 'The last backup failed. ');
    if (this.#isExposed)
      return warning('Run chmod go-w on their folder.', 'Other users can delete the backups. ');
    if (newest && currentTime() - newest.time > DAY + 2 * HOUR)
      return warning(
        'The next is made within a minute, unless the home is damaged or the folder does not answer.',
      );
    if (!newest && performance.now() > TIMEOUT) return warning('See whether its folder answers.');
    return { name, severity: 'ok', message, remedy: null };
  }

  async #backUpIfDue(evenAfterFailure: boolean): Promise<void> {
    const [folder, kept] = [backupFolder(this.home), readHostSettings(this.home).backups_kept];
    if (kept === 0 || (await this.isDamaged())) return;
    const failure = this.#failure;
    if (failure?.folder === folder && performance.now() < failure.retry && !evenAfterFailure) return;
    let retry = 0;
    try {
      await prepareFolder(this.home, folder);
      const all = await this.#list(folder);
      await this.#tidy(folder, all);
      const { mtimeMs: keyWritten } = await stat(this.home.file('master.key'));
      if (isDue(this.#good, currentTime()) || this.#isNewKey(keyWritten)) {
        await checkRoom(folder, this.#good[0]?.size ?? 0);
        retry = performance.now() + RETRY_AFTER;
        await this.#make(folder, (all[0]?.number ?? 0) + 1).finally(() => this.#tidy(folder, []));
        await this.#list(folder);
      }
      this.#keySeen = keyWritten;
      await this.#prune(folder, kept);
      this.#failure = undefined;
    } catch (error) {
      const message = messageOf(error);
      if (message !== failure?.message && !this.stop.aborted) log.warn(`backups: ${message}`);
      this.#failure = { folder, message, retry };
    }
  }

  #isOwn(daily: { networkId: string; server: string } | undefined): boolean {
    return daily?.networkId === this.network.plan.id && daily.server === this.network.server.name;
  }

  /** Lists the daily backups in a folder, the damaged ones included. */
  async #list(folder: string): Promise<DailyFile[]> {
    const all = (await listDailies(folder)).filter((daily) => this.#isOwn(daily));
    const [verdicts, good] = [new Map<string, boolean>(), [] as DailyFile[]];
    for (const daily of all) {
      const key = [daily.path, daily.size, daily.modified].join();
      verdicts.set(key, this.#verdicts.get(key) || (await isWhole(daily)));
      if (verdicts.get(key)) good.push(daily);
    }
    [this.#verdicts, this.#good] = [verdicts, good];
    return all;
  }

  /** Removes what a crash left half written, and makes a backup private again if someone has let others read it. */
  async #tidy(folder: string, dailies: DailyFile[]): Promise<void> {
    for (const name of await readdir(folder))
      if (PARTIAL.test(name) && this.#isOwn(parseName(name.replace(PARTIAL, ''))))
        await rm(join(folder, name), { force: true });
    for (const { path, mode } of dailies) if (mode & 0o077) await chmod(path, 0o600);
    const { mode } = await stat(folder);
    // In a sticky folder, such as /tmp, each can delete only their own.
    this.#isExposed = (mode & 0o1002) === 0o002;
  }

  /**
   * Whether master.key is newer than the backups. After a rotation, none of them holds the key that opens the database.
   */
  #isNewKey(mtimeMs: number): boolean {
    // A file server's clock may lag, so the files' times alone could ask for a backup every minute.
    if (this.#keySeen !== undefined) return mtimeMs !== this.#keySeen;
    const now = Date.now();
    // A backup that is dated in the future was written while the clock was ahead, so it does not count as newer than
    // the key.
    return mtimeMs <= now && this.#good.every(({ modified }) => modified < mtimeMs || modified > now + HOUR);
  }

  /** Runs the backup in a child process, so that the memory for holding the whole network is freed afterwards. */
  async #make(folder: string, number: number): Promise<void> {
    const { plan, server } = this.network;
    const path = join(
      folder,
      nameOf({ networkId: plan.id, server: server.name, number, time: currentTime() }),
    );
    const words = [
      join(PACKAGE_ROOT, 'dist/cli/main.js'),
      'backup',
      path,
      '--daily',
      '--home',
      this.home.path,
    ];
    const { failed, stderr, signal } = await execa(process.execPath, words, {
      reject: false,
      stdin: 'ignore',
      timeout: TIMEOUT,
      cancelSignal: this.stop,
    });
    if (!failed) return log.info(`Backed up to ${path}.`);
    const hint = stderr.includes('EROFS')
      ? ' A service can write there once you run "wiretown service install" again.'
      : '';
    throw new Error(
      (stderr.replace(/^wiretown: /, '') || `The process that writes it was ended by ${signal}.`) + hint,
    );
  }

  async #prune(folder: string, kept: number): Promise<void> {
    if (obsolete(this.#good, kept, provenTime()).length === 0) return;
    // The backups that are to stay are checked again first, since they may have been damaged since they were last read.
    this.#verdicts.clear();
    await this.#list(folder);
    for (const { path } of obsolete(this.#good, kept, provenTime())) await rm(path);
    await this.#list(folder);
  }
}
