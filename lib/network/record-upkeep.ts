// What happens to DNS records when they, or what they point at, are renamed or deleted.
import type { Db, Row } from '../store/schema.ts';
import type { Draft } from '../store/store.ts';
import { isAtOrUnder } from '../values/label.ts';
import { parseRecordValue, type RecordType } from '../values/record.ts';
import { blaming } from '../values/refusal.ts';
import { revokeUnentitled } from './entitlement.ts';
import { releaseName } from './names.ts';

type StoredRecord = Row<'records'>;

async function deleteRow(tx: Db, draft: Draft, { name, type, value, ttl }: StoredRecord): Promise<void> {
  await tx
    .deleteFrom('records')
    .where('name', '=', name)
    .where('type', '=', type)
    .where('value', '=', value)
    .execute();
  draft.change.records.push({ name, type, value, ttl });
}

export async function removeRecords(tx: Db, draft: Draft, records: StoredRecord[]): Promise<void> {
  for (const record of records) {
    const { name, type, claim } = record;
    await deleteRow(tx, draft, record);
    const siblings = await tx
      .selectFrom('records')
      .select(['name', 'type'])
      .where('claim', '=', claim)
      .execute();
    const holder = await tx.selectFrom('names').select('kind').where('domain', '=', claim).executeTakeFirst();
    if (siblings.length === 0 && holder?.kind === 'record') await releaseName(tx, claim);
    if (['A', 'AAAA', 'CNAME'].includes(type)) await revokeUnentitled(tx, name);
  }
}

export async function removeRecordsOf(tx: Db, draft: Draft, user: string): Promise<void> {
  await removeRecords(
    tx,
    draft,
    await tx.selectFrom('records').selectAll().where('user', '=', user).execute(),
  );
}

/** Points records that named a device, or a name beneath it, at its new name. */
export async function followRename(tx: Db, draft: Draft, from: string, to: string): Promise<void> {
  const candidates = await tx
    .selectFrom('records')
    .selectAll()
    .where('type', 'in', ['CNAME', 'MX', 'SRV'])
    .where('value', 'like', `%${from}`)
    .execute();
  for (const record of candidates.filter(({ value }) => isAtOrUnder(value.split(' ').at(-1) ?? '', from))) {
    const { name, type, value, ttl } = record;
    const moved = blaming('name', () =>
      parseRecordValue(type as RecordType, value.slice(0, -from.length) + to, to),
    );
    await deleteRow(tx, draft, record);
    await tx
      .insertInto('records')
      .values({ ...record, value: moved })
      .onConflict((on) => on.doNothing())
      .execute();
    draft.change.records.push({ name, type, value: moved, ttl });
  }
}
