import type { Vault } from '../../store/vault.ts';
import { currentTime } from '../../values/clock.ts';
import { forbidden } from '../../values/refusal.ts';
import { HOUR } from '../../values/time.ts';
import type { Peer } from '../actor.ts';

const TOKEN_LIFE = 12 * HOUR;

/** Proves that a request comes from something that could read our replies, which another site's page cannot. */
export function makeToken(vault: Vault, peer: Peer): string {
  const expires = (currentTime() + TOKEN_LIFE).toString(36);
  return `${expires}.${vault.sign('token', peer.id, peer.pubkey, expires)}`;
}

export function checkToken(vault: Vault, peer: Peer, token: unknown): void {
  const remedy = 'Get one from GET /api/peer and send it as "t" or in an X-Token header.';
  if (typeof token !== 'string' || token === '')
    throw forbidden('bad_token', `This call needs a token. ${remedy}`);
  const [, expires = '', signature = ''] = /^(\w+)\.(.+)$/.exec(token) ?? [];
  // A token that has far too long to live was made while the clock was ahead.
  const left = parseInt(expires, 36) - currentTime();
  if (
    !vault.verify(signature, 'token', peer.id, peer.pubkey, expires) ||
    left < 0 ||
    left > TOKEN_LIFE + HOUR
  ) {
    throw forbidden('bad_token', `The token has expired or belongs to another device. ${remedy}`);
  }
}
