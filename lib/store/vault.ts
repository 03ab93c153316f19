import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  hkdfSync,
  randomBytes,
  timingSafeEqual,
} from 'node:crypto';
import { conflict } from '../values/refusal.ts';
import type { Sealed } from './schema.ts';

const NONCE_BYTES = 12;
const TAG_BYTES = 16;

interface Keys {
  sealing: Buffer;
  signing: Buffer;
}

function deriveKeys(masterKey: Buffer): Keys {
  const derive = (purpose: string): Buffer => Buffer.from(hkdfSync('sha256', masterKey, '', purpose, 32));
  return { sealing: derive('wiretown seal 1'), signing: derive('wiretown sign 1') };
}

function openWith({ sealing }: Keys, sealed: Sealed): string | undefined {
  const bytes = Buffer.from(sealed, 'base64');
  try {
    const cipher = createDecipheriv('aes-256-gcm', sealing, bytes.subarray(0, NONCE_BYTES), {
      authTagLength: TAG_BYTES,
    });
    cipher.setAuthTag(bytes.subarray(-TAG_BYTES));
    return Buffer.concat([cipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), cipher.final()]).toString();
  } catch {
    return undefined;
  }
}

/** Encrypts stored secrets (AES-256-GCM) and signs tokens, with keys derived from the master key. */
export class Vault {
  #keys: Keys;
  /**
   * Keys from before a rotation, to open rows that this process read earlier. Nothing is sealed, signed or verified
   * with them.
   */
  readonly #formerKeys: Keys[] = [];

  constructor(
    masterKey: Buffer,
    /** Where to look when another process has rotated the key. */
    private readonly readMasterKeys: () => Buffer[] = () => [],
  ) {
    this.#keys = deriveKeys(masterKey);
  }

  /** How often the master key has changed under this process. */
  get rotations(): number {
    return this.#formerKeys.length;
  }

  /** Seal inside the transaction that stores the result: only there can the key not be rotated in between. */
  seal(secret: string): Sealed {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv('aes-256-gcm', this.#keys.sealing, nonce);
    return Buffer.concat([nonce, cipher.update(secret), cipher.final(), cipher.getAuthTag()]).toString(
      'base64',
    ) as Sealed;
  }

  open(sealed: Sealed): string {
    return openWith(this.#keys, sealed) ?? openWith(this.#keysOf(sealed, this.#formerKeys), sealed)!;
  }

  /** Whether this was sealed with the key that the vault seals with now. */
  fits(sealed: Sealed): boolean {
    return openWith(this.#keys, sealed) !== undefined;
  }

  /** Switches to the master key that sealed this secret, or throws if that key cannot be found. */
  follow(sealed: Sealed): void {
    if (this.fits(sealed)) return;
    const keys = this.#keysOf(sealed, []);
    this.#formerKeys.push(this.#keys);
    this.#keys = keys;
  }

  sign(...parts: (string | number)[]): string {
    return createHmac('sha256', this.#keys.signing).update(JSON.stringify(parts)).digest('base64url');
  }

  verify(signature: string, ...parts: (string | number)[]): boolean {
    const [given, wanted] = [Buffer.from(signature), Buffer.from(this.sign(...parts))];
    return given.length === wanted.length && timingSafeEqual(given, wanted);
  }

  #keysOf(sealed: Sealed, known: Keys[]): Keys {
    const candidates = [...known, ...this.readMasterKeys().map(deriveKeys)];
    const keys = candidates.find((candidate) => openWith(candidate, sealed) !== undefined);
    if (keys) return keys;
    throw conflict(
      'wrong_master_key',
      'The master key does not belong to this database. Put the right master.key back. If it was rotated on another server, bring that one\'s with "wiretown master-key install FILE".',
    );
  }
}
