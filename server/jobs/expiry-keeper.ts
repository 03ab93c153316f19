import { expireDue, overduePeers } from '../../lib/network/membership/expiry.ts';
import { type Change, emptyChange } from '../../lib/store/change.ts';
import { onOneServer } from '../../lib/store/engine.ts';
import type { Store } from '../../lib/store/store.ts';
import { addressesOf } from '../../lib/values/address.ts';

/** Returns a job that acts on expiries. If the store cannot be written, it still ends this server's tunnels on time. */
export function expiryKeeper(
  store: Store,
  endTunnels: (change: Change) => Promise<void>,
): () => Promise<void> {
  let cut = new Set<string>();
  return async () => {
    try {
      await onOneServer(store.db, 'expiry', () => expireDue(store));
    } catch (error) {
      const overdue = await overduePeers(store.db);
      const fresh = overdue.filter(({ pubkey }) => !cut.has(pubkey));
      const keys = fresh.map(({ pubkey }) => pubkey);
      if (keys.length > 0) await endTunnels({ ...emptyChange(), keys, cut: fresh.flatMap(addressesOf) });
      cut = new Set(overdue.map(({ pubkey }) => pubkey));
      throw error;
    }
  };
}
