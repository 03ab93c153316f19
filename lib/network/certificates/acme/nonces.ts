import { randomBytes } from 'node:crypto';
import type { Db } from '../../../store/schema.ts';
import type { Vault } from '../../../store/vault.ts';
import { currentTime } from '../../../values/clock.ts';
import { HOUR } from '../../../values/time.ts';
import { Problem } from './problem.ts';

const LIFE = HOUR;

/** A nonce is its expiry and some random bytes, signed. Handing one out stores nothing; only spending it does. */
export function makeNonce(vault: Vault): string {
  const body = Buffer.concat([Buffer.alloc(6), randomBytes(12)]);
  body.writeUIntBE(currentTime() + LIFE, 0, 6);
  return body.toString('base64url') + vault.sign('nonce', body.toString('base64url'));
}

export async function spendNonce(db: Db, vault: Vault, nonce: string): Promise<void> {
  const body = nonce.slice(0, 24);
  const expires = vault.verify(nonce.slice(24), 'nonce', body)
    ? Buffer.from(body, 'base64url').readUIntBE(0, 6)
    : 0;
  const fresh =
    expires > currentTime() &&
    (await db
      .insertInto('nonces')
      .values({ nonce: body, expires })
      .onConflict((on) => on.doNothing())
      .returning('nonce')
      .executeTakeFirst());
  if (!fresh)
    throw new Problem(
      'badNonce',
      'The nonce is missing, used or too old. Try again with the one in this reply.',
    );
}
