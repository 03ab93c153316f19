// The few facts that tell a whole network's database from one that was emptied.
import { sql } from 'kysely';
import type { Db, Sealed } from './schema.ts';

export interface Vitals {
  id: string;
  /** The number of the last transaction. */
  seq: number;
  servers: { name: string; endpointHost: string; privateKey: Sealed }[];
}

/** What a database holds. A `reason` goes after the database's name in a sentence. */
export type Contents =
  /** There is no file, or no such database. */
  | { kind: 'absent'; reason: string }
  /** The database has none of our tables. */
  | { kind: 'blank'; reason: string }
  /** The database has our tables, without a network in them. */
  | { kind: 'unfounded'; reason: string }
  | { kind: 'broken'; reason: string }
  /** SQLite's log was left behind by another copy of the file. */
  | { kind: 'stale log'; reason: string }
  | { kind: 'network'; vitals: Vitals };

/** Gives the values of some SQL expressions, as of one moment. */
export type Evaluate = (...expressions: string[]) => Promise<unknown[]> | unknown[];

export const evaluateIn =
  (db: Db): Evaluate =>
  async (...expressions) => {
    const columns = expressions.map((expression, index) => `${expression} as c${index}`);
    return Object.values((await sql.raw<object>(`select ${columns.join(', ')}`).execute(db)).rows[0]!);
  };

const anyRow = (from: string): string => `(select 1 from ${from} limit 1)`;

/** Reads only the columns that every format has, so that it works before a migration. */
export async function readVitals(evaluate: Evaluate): Promise<Contents> {
  const [id, seq, servers, root, peer, peerName] = await evaluate(
    '(select max(id) from network)',
    '(select max(seq) from network)',
    `(select string_agg(name || ' ' || "endpointHost" || ' ' || "privateKey", ',') from servers)`,
    anyRow('authorities'),
    anyRow('peers'),
    anyRow("names where kind = 'peer'"),
  );
  if (!id && !servers && !root && !peer) return { kind: 'unfounded', reason: 'has no network in its tables' };
  const wanted = { network: id, servers, authorities: root, peers: peer || !peerName };
  const [emptied] = Object.entries(wanted).find(([, isThere]) => !isThere) ?? [];
  if (emptied) return { kind: 'broken', reason: `has lost the rows of its table "${emptied}"` };
  return {
    kind: 'network',
    vitals: {
      id: String(id),
      seq: Number(seq),
      servers: String(servers)
        .split(',')
        .sort()
        .map((server) => {
          const [name = '', endpointHost = '', privateKey] = server.split(' ');
          return { name, endpointHost, privateKey: privateKey as Sealed };
        }),
    },
  };
}
