// An interface that wg-quick owns. Its other peers are someone else's; ours are also kept in its file.
import { readFileSync, realpathSync, statSync } from 'node:fs';
import { writeAtomically } from '../../host/files.ts';
import type { Peer } from '../../network/actor.ts';
import { items, scalar, WireGuardFile } from '../../wireguard/file.ts';
import type { Tunnel } from '../../wireguard/peers.ts';
import { peerFields } from './wanted-tunnels.ts';

const MARK = 'wiretown';

export class InterfaceFile {
  constructor(readonly path: string) {}

  /** Each peer in the file, and whether we wrote it there. */
  read(): { pubkey: string; allowedIps: string[]; ours: boolean; disabled: boolean }[] {
    return new WireGuardFile(readFileSync(this.path)).peers.map((section) => ({
      pubkey: scalar(section, 'PublicKey')?.value ?? '',
      allowedIps: items(section, 'AllowedIPs').map(({ value }) => value),
      ours: section.inside[0] === `# ${MARK}`,
      disabled: section.disabled,
    }));
  }

  /** So that wg-quick brings our peers up too, even if Wiretown does not start. */
  update(wanted: (Tunnel & { peer: Peer })[], leaving: string[]): void {
    const before = readFileSync(this.path);
    const file = new WireGuardFile(before);
    const present = new Set(file.peers.map((section) => scalar(section, 'PublicKey')?.value));
    for (const pubkey of leaving.filter((key) => present.has(key))) {
      for (let section; (section = file.peer(pubkey));)
        file.removePeer(section, section.inside[0] === `# ${MARK}`);
    }
    for (const tunnel of wanted.filter(({ pubkey }) => present.has(pubkey))) {
      file.setEnabled(file.peer(tunnel.pubkey)!, true);
      for (const [key, value] of Object.entries(peerFields(tunnel))) {
        const section = file.peer(tunnel.pubkey)!;
        if (
          items(section, key)
            .map((item) => item.value)
            .join(', ') !== value
        )
          file.setField(section, key, value);
      }
    }
    for (const tunnel of wanted.filter(({ pubkey }) => !present.has(pubkey)))
      file.addPeer(peerFields(tunnel), MARK);
    const { mode, uid, gid } = statSync(this.path);
    if (!file.toBuffer().equals(before))
      writeAtomically(realpathSync(this.path), file.toBuffer(), mode & 0o770, { uid, gid });
  }
}
