// Noticing that a running server's home is damaged, before anything is done on the word of an emptied database.
import { openSync, type Stats, statSync } from 'node:fs';
import { sql } from 'kysely';
import type { Home } from '../../lib/host/home.ts';
import { log } from '../../lib/host/log.ts';
import type { Network } from '../../lib/network/network.ts';
import { type Check, summarise } from '../../lib/observe/health/check.ts';
import { outlineStatus, type Status } from '../../lib/observe/health/status.ts';
import { isCorrupt, isMissingDatabase, isMissingTable } from '../../lib/store/engine.ts';
import { readHeader } from '../../lib/store/inspect.ts';
import type { Db } from '../../lib/store/schema.ts';
import { type Contents, evaluateIn, readVitals, type Vitals } from '../../lib/store/vitals.ts';
import { oneAtATime } from '../../lib/values/one-at-a-time.ts';
import {
  type Damage,
  databaseDamage,
  keyDamage,
  nameDamage,
  settingsDamage,
  urlDamage,
} from '../home/damage.ts';
import { databaseUrl } from '../home/database-location.ts';
import { type DamagedHome, explain } from '../home/repair-advice.ts';

const WHOLE: Check = {
  name: 'data',
  severity: 'ok',
  message: "The database and the master key are this network's.",
  remedy: null,
};

const statOf = (file: string): Stats | undefined => statSync(file, { throwIfNoEntry: false });

/**
 * Watches the database's file itself, because SQLite answers from its cache and its open descriptors whatever has
 * become of the file.
 */
class SqliteFile {
  /** This descriptor is never closed, because closing it would end SQLite's locks on the file too. */
  readonly #descriptor: number;
  readonly #logInode: number | undefined;
  readonly #inode: number;
  readonly #inTurn = oneAtATime();
  #last: Stats;
  #isCorrupt = false;

  constructor(
    private readonly path: string,
    private readonly db: Db,
  ) {
    this.#descriptor = openSync(path, 'r');
    this.#last = statSync(path);
    this.#inode = this.#last.ino;
    this.#logInode = statOf(`${path}-wal`)?.ino;
  }

  get hasLostLog(): boolean {
    return statOf(`${this.path}-wal`)?.ino !== this.#logInode;
  }

  /**
   * Says what is wrong with the file, if anything. Calls take turns, so that none answers while a file that has shrunk
   * is still being checked.
   */
  fault(): Promise<string | undefined> {
    return this.#inTurn(() => this.#findFault());
  }

  async #findFault(): Promise<string | undefined> {
    const [last, now] = [this.#last, statOf(this.path)];
    if (!now) return 'is missing';
    if (now.ino !== this.#inode) return 'was replaced while Wiretown ran';
    this.#last = now;
    if (readHeader(this.#descriptor) !== 'with log') {
      this.#isCorrupt = true;
      return now.size === 0 ? 'is empty (0 bytes)' : 'was overwritten while Wiretown ran';
    }
    const hasChanged = now.mtimeMs !== last.mtimeMs || now.size !== last.size;
    if (hasChanged) await sql`pragma shrink_memory`.execute(this.db);
    // Checking the whole database takes too long to do at each change of the file.
    if (now.size < last.size || (hasChanged && this.#isCorrupt)) {
      this.#isCorrupt = await this.#failsCheck().catch((error: unknown) => {
        // The check could not finish, so the next one must see the same change and try again.
        this.#last = last;
        throw error;
      });
    }
    return this.#isCorrupt ? 'is cut short or damaged inside' : undefined;
  }

  async #failsCheck(): Promise<boolean> {
    try {
      const { rows } = await sql<{ quick_check: string }>`pragma quick_check(1)`.execute(this.db);
      return rows[0]?.quick_check !== 'ok';
    } catch (error) {
      if (isCorrupt(error)) return true;
      throw error;
    }
  }
}

export class DamageWatch {
  readonly #url: string | undefined;
  /** The database without the store's gate, so that it can still be read while the gate refuses every other query. */
  readonly #db: Db;
  readonly #file: SqliteFile | undefined;
  #vitals: Vitals | undefined;
  #ofDatabase: Damage | undefined;
  #explained: DamagedHome | undefined;
  #lastStatus: Status | undefined;

  /** `onReturn` is called when the database is back, or has gone back in time, so that all must be compared with it again. */
  constructor(
    private readonly home: Home,
    private readonly network: Network,
    private readonly onReturn: () => void,
  ) {
    this.#url = databaseUrl(home);
    this.#db = network.store.db.withoutPlugins();
    this.#file = this.#url ? undefined : new SqliteFile(home.database, this.#db);
    network.store.gate.look = () => this.#lookAtDatabase();
  }

  /** Looks at all of the home, and logs what is new. */
  async look(): Promise<DamagedHome | undefined> {
    await this.#lookAtDatabase();
    const damage = this.#ofDatabase ?? this.#damageBesideDatabase();
    if (damage?.problem === this.#explained?.check.message) return this.#explained;
    this.#explained = damage && (await explain(this.home, damage));
    if (this.#explained) log.error(this.#explained.message);
    else log.info('The home is whole again.');
    return this.#explained;
  }

  /** Adds the check "data" to the status, and stands in for the rest when that cannot be read. */
  async status(read: () => Promise<Status>): Promise<Status> {
    const damage = await this.look();
    const status = damage
      ? await read().catch(() => ({ ...(this.#lastStatus ?? outlineStatus(this.network)), checks: [] }))
      : (this.#lastStatus = await read());
    const check = damage?.check ?? WHOLE;
    return { ...status, ...summarise([...status.checks, check]) };
  }

  #damageBesideDatabase(): Damage | undefined {
    const { home } = this;
    if (this.#file?.hasLostLog)
      return { part: 'lost log', problem: `${home.database}-wal was removed while Wiretown ran.` };
    // A server that was deleted is about to take itself down.
    const isDeleted = !this.#vitals!.servers.some(({ name }) => name === this.network.server.name);
    return (
      urlDamage(home) ??
      keyDamage(home, this.#url, this.#vitals!) ??
      (isDeleted ? undefined : nameDamage(home, this.#url, this.#vitals!)) ??
      settingsDamage(home)
    );
  }

  async #readContents(): Promise<Contents> {
    try {
      const reason = await this.#file?.fault();
      return reason ? { kind: 'broken', reason } : await readVitals(evaluateIn(this.#db));
    } catch (error) {
      if (isMissingDatabase(error)) return { kind: 'absent', reason: 'does not exist' };
      if (isMissingTable(error)) return { kind: 'broken', reason: 'has lost its tables' };
      if (isCorrupt(error)) return { kind: 'broken', reason: 'is cut short or damaged inside' };
      throw error;
    }
  }

  async #lookAtDatabase(): Promise<void> {
    const { store, plan } = this.network;
    // Checks can overlap, so each is compared with what was known when it began.
    const seq = this.#vitals?.seq ?? 0;
    const contents = await this.#readContents();
    const wasShut = store.gate.isShut;
    this.#ofDatabase = databaseDamage(this.home, this.#url, contents, plan.id);
    store.gate.isShut = this.#ofDatabase !== undefined;
    if (this.#ofDatabase || contents.kind !== 'network') return;
    this.#vitals = contents.vitals;
    if (wasShut || contents.vitals.seq < seq) this.onReturn();
  }
}
