import type { Db } from '../../store/schema.ts';
import type { Store } from '../../store/store.ts';
import { addressesOf } from '../../values/address.ts';
import { currentTime } from '../../values/clock.ts';
import { type Peer, selectPeers, SYSTEM } from '../actor.ts';
import { touchTunnelsOf } from './manage-users.ts';

/** The devices whose time has come, by their own expiry or their user's, and that `expireDue` has yet to act on. */
export function overduePeers(db: Db): Promise<Peer[]> {
  return selectPeers(db)
    .where((eb) =>
      eb.or(
        (['peers', 'users'] as const).map((table) =>
          eb(`${table}.lapsed`, '=', 0).and(`${table}.expires`, '<=', currentTime()),
        ),
      ),
    )
    .execute();
}

/** Ends the tunnels of users and devices whose time has come. The APIs refuse them by the clock alone. */
export async function expireDue(store: Store): Promise<void> {
  const now = currentTime();
  const users = await store.db
    .selectFrom('users')
    .select('name')
    .where('lapsed', '=', 0)
    .where('expires', '<=', now)
    .execute();
  const peers = await store.db
    .selectFrom('peers')
    .selectAll()
    .where('lapsed', '=', 0)
    .where('expires', '<=', now)
    .execute();
  await Promise.all([
    ...users.map(({ name }) =>
      store.commit(SYSTEM, 'user.expire', async (tx, draft) => {
        await tx
          .updateTable('users')
          .set({ lapsed: 1 })
          .where('name', '=', name)
          .where('expires', '<=', now)
          .execute();
        await touchTunnelsOf(tx, draft, name);
        draft.subject = name;
      }),
    ),
    ...peers.map((peer) =>
      store.commit(SYSTEM, 'peer.expire', async (tx, draft) => {
        await tx
          .updateTable('peers')
          .set({ lapsed: 1 })
          .where('id', '=', peer.id)
          .where('expires', '<=', now)
          .execute();
        draft.change.keys.push(peer.pubkey);
        draft.change.cut.push(...addressesOf(peer));
        draft.subject = peer.domain;
      }),
    ),
  ]);
}
