// Work that takes long enough for others to feel it. Users take turns at it.
import { setImmediate as breathe } from 'node:timers/promises';
import { type KeyPair, type KeyType, makeKey } from '../../pki/keys.ts';
import { FairQueue } from '../../values/fair-queue.ts';
import { Refusal } from '../../values/refusal.ts';

const RSA_KEYS_PER_USER = 3;
const COMPUTATIONS_PER_USER = 100;

const tooMany = (message: string) => (): Error => new Refusal('too_fast', 'too_fast', message);

/** A key keeps one of Node's four threads for seconds. Files, signatures and look-ups need the other three. */
const rsaKeys = new FairQueue(
  1,
  RSA_KEYS_PER_USER,
  tooMany(
    `RSA keys are made one at a time, and this user is waiting for ${RSA_KEYS_PER_USER} already. Try again when those are done, or take a P-256 key.`,
  ),
);

const computations = new FairQueue(
  1,
  COMPUTATIONS_PER_USER,
  tooMany(
    `This user is waiting for ${COMPUTATIONS_PER_USER} bundles or requests already. Try again shortly.`,
  ),
);

export function makeKeyFor(user: string, type: KeyType): Promise<KeyPair> {
  return type === 'p256' ? makeKey(type) : rsaKeys.run(user, () => makeKey(type));
}

/** For work that holds the main thread for milliseconds. Other requests are served between any two pieces. */
export function computeFor<T>(user: string, work: () => Promise<T>): Promise<T> {
  return computations.run(user, () => breathe().then(work));
}
