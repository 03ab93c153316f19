import { existsSync, readFileSync } from 'node:fs';
import { packArchive } from '../../lib/backup/archive.ts';
import { readIfPresent, writeAtomically } from '../../lib/host/files.ts';
import type { Home } from '../../lib/host/home.ts';
import { tryLock } from '../../lib/host/lock.ts';
import { openVault } from '../../lib/host/master-key.ts';
import { Authority } from '../../lib/network/authority.ts';
import { type Network, readPlan, readServers } from '../../lib/network/network.ts';
import type { Dump } from '../../lib/store/dump.ts';
import { openDatabase } from '../../lib/store/open.ts';
import { Store } from '../../lib/store/store.ts';
import { checkDatabaseUrl, databaseUrl, hasDatabase } from './store-location.ts';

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
  const server = name
    ? servers.find((candidate) => candidate.name === name)
    : servers.length === 1
      ? servers[0]
      : undefined;
  if (!server)
    throw new Error(
      name
        ? `The server ${name} was deleted from this network. Remove ${home.path}.`
        : 'That database holds a network of several servers. Join it with "wiretown server join".',
    );
  const vault = await openVault(home, store);
  if (!name) writeAtomically(nameFile, `${server.name}\n`);
  return { store, vault, plan, server, authority: new Authority(vault, plan, server.domain) };
}

/** Opens a home whether or not `up` runs there. That process finds what is committed here within a second. */
export async function besideServer<T>(home: Home, work: (open: OpenHome) => Promise<T>): Promise<T> {
  const keepDump = (database: Dump): void =>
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
  const store = new Store(await openDatabase(databaseUrl(home) ?? home.database, undefined, keepDump));
  try {
    return await work({ store, network: await loadNetwork(home, store) });
  } finally {
    await store.db.destroy();
  }
}

export async function withNetwork<T>(home: Home, work: (network: Network) => Promise<T>): Promise<T> {
  const none = new Error(
    `There is no network in ${home.path}. Name its folder with --home, and run this as root.`,
  );
  if (!hasDatabase(home)) throw none;
  return besideServer(home, ({ network }) => (network ? work(network) : Promise.reject(none)));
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
    if (
      databaseUrl(home) ||
      (existsSync(home.database) && (await besideServer(home, async ({ network }) => network)))
    ) {
      throw new Error(
        `${home.path} holds a network already. Move it away, or name another folder with --home.`,
      );
    }
    return work();
  });
}

/** Points a home at PostgreSQL, once that has been seen to work. */
export async function useDatabase(home: Home, url: string | undefined): Promise<void> {
  if (!url) return;
  checkDatabaseUrl(url);
  if (url === databaseUrl(home)) return;
  await holdingLock(home, async () => {
    const known = databaseUrl(home) !== undefined;
    if (!known && existsSync(home.database) && (await besideServer(home, async ({ network }) => network))) {
      throw new Error('This home has a network in SQLite. Move it with "wiretown database move URL".');
    }
    const db = await openDatabase(url);
    try {
      const network = await loadNetwork(home, new Store(db));
      if (!network && existsSync(home.file('server.name')))
        throw new Error('That database is empty, and this home belongs to a network already.');
    } finally {
      await db.destroy();
    }
    writeAtomically(home.file('database.url'), `${url}\n`);
  });
}
