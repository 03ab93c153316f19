import type { Db, Row } from '../../store/schema.ts';
import { includesText, type Paging, toPage } from '../../store/search.ts';

export type AuditEntry = Row<'audit'>;

export interface AuditFilter {
  actor?: string;
  action?: string;
  outcome?: AuditEntry['outcome'];
  q?: string;
  since?: number;
  until?: number;
}

/** Newest first. */
export async function searchAudit(
  db: Db,
  filter: AuditFilter & Paging,
): Promise<{ rows: AuditEntry[]; next: string | null }> {
  const { actor, action, outcome, q, since, until, after, limit } = filter;
  let query = db
    .selectFrom('audit')
    .selectAll()
    .orderBy('id', 'desc')
    .limit(limit + 1);
  if (actor) query = query.where(includesText('actor', actor));
  if (action) query = query.where(includesText('action', action));
  if (outcome) query = query.where('outcome', '=', outcome);
  if (q)
    query = query.where((eb) =>
      eb.or(['actor', 'address', 'action', 'subject', 'detail'].map((column) => includesText(column, q))),
    );
  if (since) query = query.where('time', '>=', since);
  if (until) query = query.where('time', '<', until);
  if (after) query = query.where('id', '<', Number(after) || 0);
  return toPage(await query.execute(), limit, (entry) => String(entry.id));
}
