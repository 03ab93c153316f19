import type { Db } from '../../store/schema.ts';
import type { Draft } from '../../store/store.ts';
import {
  type Cidr,
  contains,
  formatCidr,
  overlaps,
  parseAddress,
  parseCidr,
  reverseName,
  reverseZones,
  subtract,
} from '../../values/address.ts';
import { conflict, invalid, quote } from '../../values/refusal.ts';
import { vacateRanges } from '../access/vacated-ranges.ts';
import type { Peer } from '../actor.ts';
import { addRoute } from '../addresses/routes.ts';
import { type Plan, rangesOf } from '../plan.ts';

export const MAX_RANGES = 32;

const SPECIAL = [
  '0.0.0.0/8',
  '127.0.0.0/8',
  '169.254.0.0/16',
  '224.0.0.0/3',
  '::/8',
  'fe80::/10',
  'ff00::/8',
].map(parseCidr);

export function parseSiteRange(text: string): string {
  const range = parseCidr(text);
  if (range.prefix < 8 || SPECIAL.some((special) => overlaps(special, range)))
    throw invalid('bad_range', `${quote(text)} is not the range of a LAN.`);
  return formatCidr(range);
}

/** `hostRoutes` are this server's routes that do not lead into the tunnel. */
export async function setRanges(
  tx: Db,
  draft: Draft,
  plan: Plan,
  gateway: Peer,
  ranges: string[],
  hostRoutes: Cidr[],
): Promise<void> {
  if (ranges.length === 0) throw invalid('missing_parameter', 'A site needs at least one range.', 'ranges');
  const former = await tx.deleteFrom('routes').where('peerId', '=', gateway.id).returning('range').execute();
  const routes = await tx
    .selectFrom('routes')
    .innerJoin('peers', 'peers.id', 'routes.peerId')
    .select(['range', 'domain'])
    .execute();
  const servers = await tx.selectFrom('servers').select('endpointAddresses').execute();
  const taken: [Cidr, string][] = [
    ...rangesOf(plan).map((range): [Cidr, string] => [parseCidr(range), 'the network itself']),
    ...routes.map(({ range, domain }): [Cidr, string] => [parseCidr(range), domain]),
    ...servers
      .flatMap(({ endpointAddresses }) => endpointAddresses.split(','))
      .filter(Boolean)
      .map((address): [Cidr, string] => [parseCidr(address), "the server's endpoint"]),
    ...hostRoutes.map((range): [Cidr, string] => [range, 'a route of the server']),
  ];
  for (const range of ranges.map(parseCidr)) {
    const [other, whose] = taken.find(([candidate]) => overlaps(candidate, range)) ?? [];
    if (other)
      throw conflict(
        'range_taken',
        `${formatCidr(range)} overlaps ${formatCidr(other)}, which is ${whose}.`,
        'ranges',
      );
    taken.push([range, 'also in this list']);
    await addRoute(tx, plan, gateway.id, range);
  }
  const vacated = former.flatMap(({ range }) => subtract(parseCidr(range), ranges.map(parseCidr)));
  await vacateRanges(tx, draft, plan, vacated);
  await syncReverseRecords(tx, draft, gateway.user, gateway.domain);
  draft.change.refresh.push('wireguard', 'firewall', 'dns');
}

export async function siteRanges(db: Db, site?: string): Promise<string[]> {
  const query = db
    .selectFrom('routes')
    .innerJoin('peers', 'peers.id', 'routes.peerId')
    .select('range')
    .where('role', '=', 'site')
    .orderBy('range');
  return (await (site ? query.where('user', '=', site) : query).execute()).map(({ range }) => range);
}

/** A range narrower than a /24 takes the whole of it, rather than a zone for each address. */
export async function siteZones(db: Db): Promise<string[]> {
  const widen = (range: Cidr): Cidr =>
    parseCidr(`${formatCidr(range).split('/')[0]}/${Math.min(range.prefix, range.family === 4 ? 24 : 120)}`);
  return (await siteRanges(db)).flatMap((range) => reverseZones(widen(parseCidr(range))));
}

/** Gives each of a site's address records that lies in its ranges a PTR, and removes the PTRs of those that do not. */
export async function syncReverseRecords(tx: Db, draft: Draft, site: string, claim: string): Promise<void> {
  const ranges = (await siteRanges(tx, site)).map(parseCidr);
  const old = await tx
    .deleteFrom('records')
    .where('user', '=', site)
    .where('type', '=', 'PTR')
    .returning(['name', 'type', 'value', 'ttl'])
    .execute();
  draft.change.records.push(...old);
  for (const { name, value, ttl } of await tx
    .selectFrom('records')
    .selectAll()
    .where('user', '=', site)
    .where('type', 'in', ['A', 'AAAA'])
    .execute()) {
    if (name.startsWith('*') || !ranges.some((range) => contains(range, parseAddress(value)))) continue;
    const reverse = { name: reverseName(parseAddress(value)), type: 'PTR', value: name, ttl } as const;
    await tx
      .insertInto('records')
      .values({ ...reverse, user: site, claim, byAdmin: 1, listed: 0, orphaned: 0 })
      .execute();
    draft.change.records.push(reverse);
  }
}
