import { lookup } from 'node:dns/promises';
import type { Network } from '../network/network.ts';
import { formatAddress, parseAddress } from '../values/address.ts';

/** Keeps the endpoint's addresses in the store: a config that routes nearly everything must leave them out. */
export async function noteEndpointAddresses({ store, server }: Network): Promise<void> {
  const found = await lookup(server.endpointHost, { all: true }).catch(() => []);
  const endpointAddresses = [...new Set(found.map(({ address }) => formatAddress(parseAddress(address))))]
    .sort()
    .join();
  if (endpointAddresses)
    await store.db
      .updateTable('servers')
      .set({ endpointAddresses })
      .where('name', '=', server.name)
      .where('endpointAddresses', '!=', endpointAddresses)
      .execute();
}
