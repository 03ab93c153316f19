// Keeping a running server and its interface in step with the WireGuard key in the store.
import type { Home } from '../../lib/host/home.ts';
import { interfaceOf, readHostSettings } from '../../lib/host/settings.ts';
import type { Network } from '../../lib/network/network.ts';
import { readDump, setIdentity } from '../../lib/wireguard/peers.ts';
import { claimedKeys } from './take-down.ts';

/**
 * Takes up a key that "server rekey" has stored. Returns false if this server has been deleted. A later server of the
 * same name is told apart by its key, which this host has never used.
 */
export async function followOwnKey({ store, server }: Network): Promise<boolean> {
  const row = await store.db
    .selectFrom('servers')
    .select(['pubkey', 'privateKey'])
    .where('name', '=', server.name)
    .executeTakeFirst();
  if (!row || (row.pubkey !== server.pubkey && !claimedKeys(server.pubkey).includes(row.pubkey)))
    return false;
  Object.assign(server, row);
  return true;
}

/** Gives the stored key to an interface that still has another key of this server's. wg-quick's is left alone. */
export async function catchUpInterface(home: Home, { plan, server, vault }: Network): Promise<void> {
  const settings = readHostSettings(home);
  const others = claimedKeys(server.pubkey).filter((key) => key !== server.pubkey);
  if (settings.interface_file || others.length === 0) return;
  const link = interfaceOf(settings, plan.tld);
  const dump = await readDump(link).catch(() => undefined);
  if (!dump?.pubkey || !others.includes(dump.pubkey)) return;
  home.createRuntime();
  await setIdentity(link, home.runtime, vault.open(server.privateKey), dump.port);
}
