import { existsSync, readFileSync } from 'node:fs';
import { packArchive } from '../../lib/backup/archive.ts';
import { readIfPresent, writeAtomically } from '../../lib/host/files.ts';
import type { Home } from '../../lib/host/home.ts';
import { tryLock } from '../../lib/host/lock.ts';
import { openVault } from '../../lib/host/master-key.ts';
import { isUnused, readIdentity, writeIdentity } from '../../lib/host/network-id.ts';
import { Authority } from '../../lib/network/certificates/authority.ts';
import { resumeClock } from '../../lib/network/history/timekeeping.ts';
import { type Network, readPlan, readServers } from '../../lib/network/network.ts';
import type { Dump } from '../../lib/store/dump.ts';
import { isDiskFull, isPostgres } from '../../lib/store/engine.ts';
import type { Inspection } from '../../lib/store/inspect.ts';
import { MIGRATIONS } from '../../lib/store/migrate.ts';
import { openDatabase } from '../../lib/store/open.ts';
import { Reserve } from '../../lib/store/reserve.ts';
import { Store } from '../../lib/store/store.ts';
import { setClock } from '../../lib/values/clock.ts';
import { describeUrl } from '../../lib/values/database-url.ts';
import { messageOf, Refusal } from '../../lib/values/refusal.ts';
import { findDamage } from './damage.ts';
import { checkDatabaseUrl, databaseUrl, hasDatabase } from './database-location.ts';
import { explain } from './repair-advice.ts';

export interface OpenHome {
  store: Store;
  /** Undefined until the first `up` or an import. */
  network: Network | undefined;
}

export function requireRoot(): void {
  if (process.getuid?.() !== 0)
    throw new Error('This needs root, to manage the interface and the firewall. Run it with sudo.');
}

export async function loadNetwork(home: Home, store: Store): Promise<Network | undefined> {
  const plan = await readPlan(store.db);
  if (!plan) return undefined;
  const servers = await readServers(store.db, plan);
  const nameFile = home.file('server.name');
  const name = readIfPresent(nameFile)?.trim();
  const server = servers.find((candidate) => candidate.name === name || (!name && servers.length === 1));
  if (!server) throw new Error(`${nameFile} names no server of this network.`);
  const vault = await openVault(home, store);
  if (!name) writeAtomically(nameFile, `${server.name}\n`);
  try {
    writeIdentity(home, { id: plan.id, engine: isPostgres(store.db) ? 'postgres' : 'sqlite' });
  } catch (error) {
    // A full disk is no reason to fail here: server.name already shows that the home has had a network.
    if (!isDiskFull(error)) throw error;
  }
  return { store, vault, plan, server, authority: new Authority(vault, plan, server.domain) };
}

/** Throws, with the way out, unless the home holds a whole network or has never had one. */
export async function refuseDamage(home: Home, given?: string): Promise<Inspection> {
  const { contents, damage } = await findDamage(home, given).catch((error: unknown) => {
    if (given || error instanceof Refusal || !databaseUrl(home)) throw error;
    const hint = `${home.file('database.url')} names that database. To name another, run "wiretown up --database URL".`;
    throw new Error(`${messageOf(error)}\n${hint}`, { cause: error });
  });
  if (damage?.part === 'key' && damage.url && isUnused(home))
    throw new Error(
      `${describeUrl(damage.url)} holds a network, and ${home.file('master.key')} is missing. Join it with "wiretown server join".`,
    );
  if (damage) throw await explain(home, damage);
  return contents!;
}

const keepDumpIn =
  (home: Home) =>
  (database: Dump): void => {
    // A first start that was refused has left tables, but neither a network nor its files.
    if (!database.tables.network?.length) return;
    writeAtomically(
      home.file(`format-${database.format}.backup`),
      packArchive(
        {
          database,
          files: {
            'master.key': readFileSync(home.file('master.key'), 'base64'),
            'server.name': readFileSync(home.file('server.name'), 'base64'),
          },
        },
        undefined,
      ),
    );
  };

/** Opens a home whether or not `up` runs there. That process finds what is committed here within a second. */
export async function besideServer<T>(
  home: Home,
  work: (open: OpenHome) => Promise<T>,
  { upgrade = true } = {},
): Promise<T> {
  // The first process to open SQLite has to write this file, even to read.
  if (!existsSync(`${home.database}-shm`)) new Reserve(home.reserve).makeRoomToStart();
  const { format } = await refuseDamage(home);
  if (!upgrade && format !== MIGRATIONS.length)
    throw new Error('Wiretown was upgraded while it ran. Restart it.');
  const store = new Store(
    await openDatabase(databaseUrl(home) ?? home.database, undefined, keepDumpIn(home)),
  );
  try {
    const network = await loadNetwork(home, store);
    // What a command stores must bear the network's time. An audit entry dated 1970 would be deleted within the hour.
    if (network) await resumeClock(store.db);
    return await work({ store, network });
  } finally {
    setClock();
    await store.db.destroy();
  }
}

export async function withNetwork<T>(
  home: Home,
  work: (network: Network) => Promise<T>,
  options?: { upgrade: boolean },
): Promise<T> {
  const none = new Error(
    `There is no network in ${home.path}. Name its folder with --home, and run this as root.`,
  );
  if (!hasDatabase(home)) throw none;
  return besideServer(home, ({ network }) => (network ? work(network) : Promise.reject(none)), options);
}

export async function holdingLock<T>(home: Home, work: () => Promise<T>): Promise<T> {
  home.create();
  const unlock = tryLock(home);
  if (!unlock)
    throw new Error(
      `Wiretown is already running in ${home.path}. "wiretown status" shows it; "wiretown down" stops it.`,
    );
  return work().finally(unlock);
}

/** Holds a home's lock and its database while `work` runs. */
export function withHome<T>(home: Home, work: (open: OpenHome) => Promise<T>): Promise<T> {
  return holdingLock(home, () => besideServer(home, work));
}

export function withEmptyHome<T>(home: Home, work: () => Promise<T>): Promise<T> {
  return holdingLock(home, async () => {
    if ((await refuseDamage(home)).kind === 'network')
      throw new Error(
        `${home.path} holds a network already. Move it away, or name another folder with --home.`,
      );
    return work();
  });
}

/** Points a home at PostgreSQL, once that has been seen to work. */
export async function useDatabase(home: Home, url: string | undefined): Promise<void> {
  if (!url) return;
  checkDatabaseUrl(url);
  if (url === databaseUrl(home)) return;
  await holdingLock(home, async () => {
    let isFirstStart = false;
    if (databaseUrl(home) === undefined && existsSync(home.database)) {
      const { contents, damage } = await findDamage(home);
      if (contents?.kind === 'network')
        throw new Error('This home has a network in SQLite. Move it with "wiretown database move URL".');
      if (damage && readIdentity(home)?.engine === 'sqlite') throw await explain(home, damage);
      isFirstStart = contents?.kind === 'unfounded' && !damage;
    }
    const { contents, damage: found } = await findDamage(home, url);
    // A key that a first start has left beside SQLite's unused tables is no sign that PostgreSQL was emptied.
    const damage = isFirstStart && contents?.kind === 'blank' ? undefined : found;
    // If the database holds this home's network, the URL is kept despite the damage: the start reports that damage
    // next, and the commands that mend it need the URL.
    const isOwn = contents?.kind === 'network' && contents.vitals.id === readIdentity(home)?.id;
    if (damage && !isOwn) await refuseDamage(home, url);
    if (!damage) await (await openDatabase(url, undefined, keepDumpIn(home))).destroy();
    writeAtomically(home.file('database.url'), `${url}\n`);
  });
}
