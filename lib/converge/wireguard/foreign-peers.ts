import { noteForeignPeers } from '../../network/addresses/routes.ts';
import type { Network } from '../../network/network.ts';
import { plural } from '../../values/text.ts';
import type { Tunnel } from '../../wireguard/peers.ts';
import type { Warning } from '../converger.ts';

type Foreign = Pick<Tunnel, 'pubkey' | 'allowedIps'>;

/** The peers that someone else keeps on an interface that wg-quick owns. */
export class ForeignPeers {
  #peers: Foreign[] | undefined;
  #blocked: string | undefined;

  constructor(private readonly store: Network['store']) {}

  async note(peers: Foreign[]): Promise<void> {
    if (JSON.stringify(peers) !== JSON.stringify(this.#peers))
      await this.store.write((tx) => noteForeignPeers(tx, peers));
    this.#peers = peers;
    this.#blocked = undefined;
  }

  /** `wg` would silently move an address from a foreign peer to ours. */
  wouldBeRobbedBy({ pubkey, allowedIps, peer }: Tunnel & { peer: { domain: string } }): boolean {
    const robs =
      this.#peers?.some(
        (other) => other.pubkey !== pubkey && other.allowedIps.some((range) => allowedIps.includes(range)),
      ) ?? false;
    if (robs) this.#blocked = peer.domain;
    return robs;
  }

  warning(interfaceName: string, path: string | undefined): Warning | undefined {
    if (this.#blocked)
      return {
        message: `${this.#blocked} has no tunnel: a peer that is not Wiretown's holds its address.`,
        remedy: 'Give that peer another address, or delete the device and add it again.',
      };
    if (!this.#peers?.length) return undefined;
    const shown = this.#peers
      .slice(0, 5)
      .map(({ pubkey }) => pubkey)
      .join(', ');
    return {
      message: `${interfaceName} has ${plural(this.#peers.length, 'peer')} that Wiretown does not manage and leaves alone: ${shown}`,
      remedy: `To give them names: wiretown import wg ${path}`,
    };
  }
}
