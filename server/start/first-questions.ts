// What the first start asks, on a terminal.
import type { Home } from '../../lib/host/home.ts';
import { outwardAddress } from '../../lib/host/networking.ts';
import { ask, askYesOrNo, canAsk } from '../../lib/host/questions.ts';
import { hasSystemd } from '../../lib/host/systemd.ts';
import type { Network } from '../../lib/network/network.ts';
import { isPrivate, parseCidr } from '../../lib/values/address.ts';
import { parseEndpoint } from '../../lib/values/endpoint.ts';
import { messageOf } from '../../lib/values/refusal.ts';
import { openFirewalls } from '../host/open-firewall.ts';
import { hasUnit } from '../host/service-unit.ts';

/** A network that was imported, or that this server has joined, has its first start still to come. */
export async function shouldAsk(network: Network | undefined): Promise<boolean> {
  return canAsk() && Boolean(process.stdout.isTTY) && !(network && (await hasEverServed(network)));
}

export async function hasEverServed({ store, server }: Network): Promise<boolean> {
  const row = await store.db
    .selectFrom('servers')
    .select('lastSeen')
    .where('name', '=', server.name)
    .executeTakeFirst();
  return Boolean(row?.lastSeen);
}

/** Returns what --endpoint would have been. Undefined leaves the choice as it is without the flag. */
export async function askEndpoint(signal: AbortSignal): Promise<string | undefined> {
  const host = (await outwardAddress())?.address;
  console.error(
    "\nEvery device's config names this server by a DNS name or an address, as HOST or HOST:PORT.",
  );
  if (host && isPrivate(parseCidr(host)))
    console.error(
      `${host} works only on this LAN. For devices elsewhere, give your router's public name or address.`,
    );
  for (;;) {
    const answer = await ask(`Where do devices reach this server?${host ? ` [${host}]` : ''}`, signal);
    if (!answer) return undefined;
    try {
      parseEndpoint(answer);
      return answer;
    } catch (error) {
      console.error(messageOf(error));
    }
  }
}

export async function offerToOpenFirewalls(home: Home, network: Network, signal: AbortSignal): Promise<void> {
  await openFirewalls(home, network, () => askYesOrNo('Run these commands?', true, signal)).catch((error) => {
    signal.throwIfAborted();
    // The network is useful even if the firewall could not be opened, and the banner says what is still blocked.
    console.error(messageOf(error));
  });
}

export async function wantsService(signal: AbortSignal): Promise<boolean> {
  if (!hasSystemd() || hasUnit()) return false;
  console.error('\nAs a service, Wiretown runs in the background and starts at every boot.');
  return askYesOrNo('Install the service?', true, signal);
}
