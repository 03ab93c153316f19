import { expiryOf, isActive, type Peer } from '../../network/actor.ts';
import { routesOf } from '../../network/addresses/routes.ts';
import { allPeers } from '../../network/find-peers.ts';
import type { Network } from '../../network/network.ts';
import { readSettings } from '../../network/settings.ts';
import { addressesOf, hostRange } from '../../values/address.ts';
import { iso } from '../../values/time.ts';
import { WireGuardFile } from '../../wireguard/file.ts';
import type { Tunnel } from '../../wireguard/peers.ts';

export async function tunnelsOf(
  { store, vault }: Pick<Network, 'store' | 'vault'>,
  peers: Peer[],
): Promise<(Tunnel & { peer: Peer })[]> {
  const routes = await routesOf(
    store.db,
    peers.map(({ id }) => id),
  );
  return peers.map((peer) => ({
    peer,
    pubkey: peer.pubkey,
    presharedKey: peer.presharedKey && vault.open(peer.presharedKey),
    allowedIps: [...addressesOf(peer).map(hostRange), ...(routes.get(peer.id) ?? [])],
    keepalive: peer.keepalive,
  }));
}

export function interfaceAddresses({ server, plan }: Network): string[] {
  return [`${server.ipv4}/${plan.ipv4.prefix}`, ...(plan.ipv6 ? [`${server.ipv6}/${plan.ipv6.prefix}`] : [])];
}

export function peerFields({
  pubkey,
  presharedKey,
  allowedIps,
  keepalive,
  peer,
}: Tunnel & { peer: Peer }): Record<string, string> {
  return {
    PublicKey: pubkey,
    ...(presharedKey && { PresharedKey: presharedKey }),
    AllowedIPs: allowedIps.join(', '),
    ...(peer.endpoint && { Endpoint: peer.endpoint }),
    ...(keepalive && { PersistentKeepalive: String(keepalive) }),
  };
}

/** The server's side of every tunnel, as a file that plain wg-quick runs. */
export async function exportWg(network: Network, listenPort = network.server.port): Promise<string> {
  const { server, plan, vault, store } = network;
  const parts = [
    `# The network ${plan.tld}, exported from Wiretown. It has no DNS server, firewall or NAT.`,
    '[Interface]',
    `PrivateKey = ${vault.open(server.privateKey)}`,
    `Address = ${interfaceAddresses(network).join(', ')}`,
    `ListenPort = ${listenPort}`,
    `MTU = ${(await readSettings(store.db)).mtu}`,
    `PostUp = sysctl -q -w net.ipv4.ip_forward=1${plan.ipv6 ? ' net.ipv6.conf.all.forwarding=1' : ''}`,
    '',
  ];
  for await (const peers of allPeers(store.db)) {
    for (const tunnel of await tunnelsOf(network, peers)) {
      const expires = expiryOf(tunnel.peer);
      const file = new WireGuardFile(
        Buffer.from(
          `# Name = ${tunnel.peer.domain}${expires ? ` | Expires: ${iso(expires)}` : ''}\n[Peer]\n`,
        ),
      );
      for (const [key, value] of Object.entries(peerFields(tunnel)))
        file.setField(file.peers[0]!, key, value);
      file.setEnabled(file.peers[0]!, isActive(tunnel.peer));
      parts.push(file.toBuffer().toString());
    }
  }
  return parts.join('\n');
}
