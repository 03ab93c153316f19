import { isAlive } from '../../network/servers/servers.ts';
import { readSites, siteState } from '../../network/sites/sites.ts';
import type { Db } from '../../store/schema.ts';
import { plural } from '../../values/text.ts';
import type { Check } from './check.ts';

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
