// Whether a home holds a whole network, none yet, or a damaged one. Nothing here writes.
import { existsSync } from 'node:fs';
import { readIfPresent } from '../../lib/host/files.ts';
import type { Home } from '../../lib/host/home.ts';
import { masterKeysOf } from '../../lib/host/master-key.ts';
import { hadNetwork, isUnused, readIdentity } from '../../lib/host/network-id.ts';
import { readHostSettings } from '../../lib/host/settings.ts';
import { inspectDatabase, type Inspection } from '../../lib/store/inspect.ts';
import { Vault } from '../../lib/store/vault.ts';
import type { Contents, Vitals } from '../../lib/store/vitals.ts';
import { describeUrl } from '../../lib/values/database-url.ts';
import { messageOf, quote } from '../../lib/values/refusal.ts';
import { databaseUrl, isDatabaseUrl } from './database-location.ts';

export interface Damage {
  part:
    | 'database'
    | 'no database'
    | 'other network'
    | 'stale log'
    | 'lost log'
    | 'key'
    | 'name'
    | 'url'
    | 'settings';
  /** A sentence that names the file. */
  problem: string;
  /** Set if the network is in PostgreSQL. */
  url?: string;
  servers?: Vitals['servers'];
}

export interface Findings {
  /** Undefined if the home does not say where its database is. */
  contents?: Inspection;
  damage?: Damage;
}

function nameDatabase(home: Home, url: string | undefined): string {
  if (!url) return home.database;
  return `${describeUrl(url)}${url === databaseUrl(home) ? `, which ${home.file('database.url')} names,` : ''}`;
}

export function settingsDamage(home: Home): Damage | undefined {
  try {
    readHostSettings(home);
    return undefined;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EACCES') throw error;
    return { part: 'settings', problem: messageOf(error) };
  }
}

export function urlDamage(home: Home): Damage | undefined {
  const [url, file] = [databaseUrl(home), home.file('database.url')];
  if (url !== undefined)
    return isDatabaseUrl(url)
      ? undefined
      : { part: 'url', problem: `${file} does not hold a PostgreSQL URL.` };
  const engine = readIdentity(home)?.engine;
  const wasMoved = existsSync(`${home.database}.moved`) && !existsSync(home.database);
  return (engine ? engine === 'postgres' : wasMoved)
    ? { part: 'url', problem: `${file} is missing, and this home's network is in PostgreSQL.` }
    : undefined;
}

/** `runningId` is the id of the network that a running server holds, which is trusted over the home's files. */
export function databaseDamage(
  home: Home,
  url: string | undefined,
  contents: Contents,
  runningId?: string,
): Damage | undefined {
  const name = nameDatabase(home, url);
  if (contents.kind === 'network') {
    const isOwn = (runningId ?? readIdentity(home)?.id ?? contents.vitals.id) === contents.vitals.id;
    return isOwn
      ? undefined
      : { part: 'other network', problem: `${name} holds another network than this home's.`, url };
  }
  if (contents.kind === 'stale log') return { part: 'stale log', problem: `${name}-wal ${contents.reason}.` };
  const part = contents.kind === 'absent' ? 'no database' : 'database';
  if (contents.kind === 'broken') return { part, problem: `${name} ${contents.reason}.`, url };
  // A first start that is cut short leaves the key beside tables with no rows. It never leaves the key alone.
  if (!runningId && (contents.kind === 'unfounded' ? !hadNetwork(home) : isUnused(home))) return undefined;
  return {
    part,
    problem: `${name} ${contents.reason}, but this home has had a network, so no new one is made.`,
    url,
  };
}

export function keyDamage(home: Home, url: string | undefined, { servers }: Vitals): Damage | undefined {
  const file = home.file('master.key');
  if (masterKeysOf(home).some((key) => new Vault(key).fits(servers[0]!.privateKey))) return undefined;
  const reason = !existsSync(file)
    ? 'is missing'
    : masterKeysOf(home).length === 0
      ? 'is empty, cut short or not a key'
      : `does not belong to ${url ? describeUrl(url) : home.database}`;
  return { part: 'key', problem: `${file} ${reason}.`, url, servers };
}

export function nameDamage(home: Home, url: string | undefined, { servers }: Vitals): Damage | undefined {
  const file = home.file('server.name');
  const name = readIfPresent(file)?.trim();
  // A network with one server needs no server.name: the file is simply written again.
  if (name ? servers.some((server) => server.name === name) : servers.length === 1) return undefined;
  const problem = name
    ? `${file} says ${quote(name)}, which is no server of this network. The file is damaged, or that server was deleted.`
    : `${file} is missing or empty, and the network has several servers.`;
  return { part: 'name', problem, url, servers };
}

/** `given` is a database that the home is about to be pointed at. */
export async function findDamage(home: Home, given?: string): Promise<Findings> {
  const ofUrl = given ? undefined : urlDamage(home);
  if (ofUrl) return { damage: ofUrl };
  const url = given ?? databaseUrl(home);
  const contents = await inspectDatabase(url ?? home.database);
  const damage =
    databaseDamage(home, url, contents) ??
    (contents.kind === 'network'
      ? (keyDamage(home, url, contents.vitals) ?? nameDamage(home, url, contents.vitals))
      : undefined) ??
    settingsDamage(home);
  return { contents, damage };
}
