import { log } from '../../lib/host/log.ts';
import { removeLeftovers } from '../../lib/network/history/leftovers/remove-leftovers.ts';
import type { Network } from '../../lib/network/network.ts';
import { messageOf } from '../../lib/values/refusal.ts';
import { plural } from '../../lib/values/text.ts';

/**
 * Removes rules, records and invites that have outlived their subject. A failure, such as a full disk, must not keep
 * the network down: the next start tries again.
 */
export async function endLeftoverGrants(network: Network): Promise<void> {
  const what = 'rules, records or invites that had outlived their subject';
  try {
    const removed = await removeLeftovers(network);
    if (removed > 0)
      log.warn(`Removed ${plural(removed, 'leftover')}: ${what}. See "wiretown audit --action leftover".`);
  } catch (error) {
    log.warn(`Could not look for ${what}: ${messageOf(error)}`);
  }
}
