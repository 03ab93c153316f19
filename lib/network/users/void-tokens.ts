// An invite or a joining token is valid only while the admin device that made it is still trusted.
import type { Db } from '../../store/schema.ts';
import type { Draft } from '../../store/store.ts';
import { inBatches } from '../../values/batches.ts';
import { type Actor, isActive, ROOT, selectPeers } from '../actor.ts';
import { noteEnded } from '../audit-detail.ts';

/** In whose name a token is spent. Undefined while its maker is no active admin device. */
export async function makerOf(db: Db, { madeBy }: { madeBy: string | null }): Promise<Actor | undefined> {
  if (madeBy === null) return ROOT;
  const peer = await selectPeers(db).where('peers.id', '=', madeBy).executeTakeFirst();
  return peer?.role === 'admin' && isActive(peer) ? { ...ROOT, name: peer.domain, peer } : undefined;
}

/** Deletes the open invites for these users, or by these devices. */
export async function voidInvites(
  tx: Db,
  draft: Draft,
  column: 'user' | 'madeBy',
  values: string[],
): Promise<void> {
  const invites = await tx
    .deleteFrom('invites')
    .where(column, 'in', values)
    .where('used', 'is', null)
    .returning('id')
    .execute();
  for (const { id } of invites) noteEnded(draft, `invite ${id}`);
}

/**
 * Voids the invites and tokens made by devices that are no longer trusted as they were. They stay void even if the
 * trust comes back.
 */
export async function voidTokensOf(
  tx: Db,
  draft: Draft,
  peers: { id: string; role: string }[],
): Promise<void> {
  const makers = peers.filter(({ role }) => role === 'admin').map(({ id }) => id);
  for (const ids of inBatches(makers, 500)) {
    await voidInvites(tx, draft, 'madeBy', ids);
    const tickets = await tx.deleteFrom('tickets').where('madeBy', 'in', ids).returning('name').execute();
    for (const { name } of tickets) noteEnded(draft, `token for ${name}`);
    if (tickets.length > 0) draft.change.refresh.push('proxy');
  }
}
