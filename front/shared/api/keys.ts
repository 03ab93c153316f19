import type { PeerReply } from '../../../lib/http/peer-view.ts';
import { withPrivateKey } from '../../../lib/values/tunnel-config.ts';

const base64 = (bytes: Uint8Array): string => btoa(String.fromCharCode(...bytes));

/** Makes a key pair here, sends only the public half, and puts the private half into the config that comes back. */
export async function withNewKeys(send: (pubkey: string) => Promise<PeerReply>): Promise<PeerReply> {
  const { x25519 } = await import('@noble/curves/ed25519.js');
  const { secretKey, publicKey } = x25519.keygen();
  const reply = await send(base64(publicKey));
  const complete = (config = ''): string => withPrivateKey(config, base64(secretKey));
  const configs =
    reply.configs &&
    Object.fromEntries(Object.entries(reply.configs).map(([server, config]) => [server, complete(config)]));
  return { ...reply, config: complete(reply.config), configs };
}
