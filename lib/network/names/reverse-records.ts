import type { Db } from '../../store/schema.ts';
import type { Draft } from '../../store/store.ts';
import { contains, parseAddress, parseCidr, reverseName } from '../../values/address.ts';
import { siteRanges } from '../addresses/routes.ts';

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
