import type { Convergers } from '../converge/convergers.ts';
import { VERSION } from '../host/files.ts';
import type { Network } from '../network/network.ts';
import { isAlive, SERVER_SILENCE } from '../network/servers/servers.ts';
import { readSites, siteState } from '../network/sites/sites.ts';
import type { Db } from '../store/schema.ts';
import { currentTime, readClock } from '../values/clock.ts';
import { plural } from '../values/text.ts';
import { SECOND } from '../values/time.ts';
import type { Check } from './health/check.ts';

/** Long enough for a daemon's restart not to count. */
const STUCK_AFTER = 20 * SECOND;

/** Tells the other servers, and the alerts, how this one is. */
export class ServerReport {
  #since = Infinity;
  #last = 0;

  constructor(
    private readonly network: Network,
    private readonly convergers: Convergers,
  ) {}

  /** Just after a start or a loss of the database, everyone looks silent. Until this is true, that is no news. */
  get canJudge(): boolean {
    return (
      performance.now() - this.#since > SERVER_SILENCE && performance.now() - this.#last < SERVER_SILENCE / 2
    );
  }

  /** Returns false if this server has been deleted. */
  async send(): Promise<boolean> {
    const { store, server } = this.network;
    const stuck = this.convergers.all.filter(
      ({ failingSince }) => performance.now() - (failingSince ?? Infinity) > STUCK_AFTER,
    );
    const trouble =
      stuck
        .map(({ target, failure }) => `${target.name}: ${failure}`)
        .join(' ')
        .slice(0, 500) || null;
    const row = await store.db
      .updateTable('servers')
      .set({ lastSeen: currentTime(), clock: JSON.stringify(readClock()), version: VERSION, trouble })
      .where('pubkey', '=', server.pubkey)
      .returning('name')
      .executeTakeFirst();
    if (this.#last === 0 || performance.now() - this.#last > SERVER_SILENCE / 2)
      this.#since = performance.now();
    this.#last = performance.now();
    return row !== undefined;
  }
}

function checkAll(name: string, total: number, down: string[], remedy: string): Check[] {
  if (down.length > 0)
    return [{ name, severity: 'warning', message: `Not answering: ${down.join(', ')}.`, remedy }];
  return total > 0
    ? [
        {
          name,
          severity: 'ok',
          message: `${plural(total, name.slice(0, -1))}, and none is down.`,
          remedy: null,
        },
      ]
    : [];
}

/** Warnings only: this server works without them. */
export async function checkSitesAndServers(db: Db, own: string): Promise<Check[]> {
  const sites = await readSites(db);
  const others = await db.selectFrom('servers').selectAll().where('name', '!=', own).execute();
  return [
    ...checkAll(
      'sites',
      sites.length,
      sites.filter((site) => siteState(site) === 'offline').map(({ name }) => name),
      "Check the gateway's power and internet connection, and its agent's log.",
    ),
    ...checkAll(
      'servers',
      others.length && others.length + 1,
      others.filter((server) => !isAlive(server)).map(({ name }) => name),
      "Its devices can switch to another server's config meanwhile.",
    ),
  ];
}
