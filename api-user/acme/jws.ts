// Signed requests: RFC 8555, section 6.2.
import { createPublicKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import { z } from 'zod';
import type { AccountKey } from '../../lib/network/certificates/acme/accounts.ts';
import { Problem } from '../../lib/network/certificates/acme/problem.ts';
import { onDemand } from '../../lib/on-demand.ts';

const ALGORITHMS = ['RS256', 'ES256', 'ES384', 'ES512', 'EdDSA'];

export const base64url = z.string().regex(/^[\w-]*$/);
const jwsSchema = z.strictObject({ protected: base64url, payload: base64url, signature: base64url });
const headerSchema = z.object({
  alg: z.string(),
  url: z.string(),
  nonce: base64url.optional(),
  kid: z.string().optional(),
  jwk: z.record(z.string(), z.unknown()).optional(),
  b64: z.never().optional(),
});

export interface Jws {
  parts: z.infer<typeof jwsSchema>;
  header: z.infer<typeof headerSchema>;
}

/** Checks a value, or the JSON in a buffer, against a schema. */
export function read<Schema extends z.ZodType>(
  schema: Schema,
  input: unknown,
  what: string,
): z.output<Schema> {
  let value = input;
  try {
    if (Buffer.isBuffer(input)) value = JSON.parse(input.toString());
  } catch {
    throw new Problem('malformed', `The ${what} is not JSON.`);
  }
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  throw new Problem(
    'malformed',
    `The ${what} is not as RFC 8555 asks: ${[issue?.path.join('.'), issue?.message].filter(Boolean).join(': ')}`,
  );
}

export function parseJws(input: unknown): Jws {
  const parts = read(jwsSchema, input, 'JWS');
  const header = read(headerSchema, Buffer.from(parts.protected, 'base64url'), 'protected header');
  if (!ALGORITHMS.includes(header.alg))
    throw new Problem('badSignatureAlgorithm', `Sign with one of ${ALGORITHMS.join(', ')}.`, {
      algorithms: ALGORITHMS,
    });
  if ((header.jwk === undefined) === (header.kid === undefined))
    throw new Problem('malformed', 'The header needs exactly one of "jwk" and "kid".');
  return { parts, header };
}

export function publicKeyOf(jwk: object): KeyObject {
  try {
    if ('d' in jwk) throw new Error('a private key');
    const key = createPublicKey({ key: jwk as JsonWebKey, format: 'jwk' });
    const bits = key.asymmetricKeyDetails?.modulusLength ?? 2048;
    if (bits >= 2048 && bits <= 8192) return key;
  } catch {
    // Reported below.
  }
  throw new Problem(
    'badPublicKey',
    'The key must be a public RSA (2048 to 8192 bits), P-256, P-384, P-521 or Ed25519 key.',
  );
}

/** The key is exported anew, so that one key has one thumbprint however the client wrote it. */
export async function describeKey(key: KeyObject): Promise<AccountKey> {
  const jwk = key.export({ format: 'jwk' });
  return { jwk: JSON.stringify(jwk), thumbprint: await (await onDemand.jose()).calculateJwkThumbprint(jwk) };
}

/** Returns the payload. It is empty in a POST-as-GET request. */
export async function verify({ parts }: Jws, key: KeyObject): Promise<Buffer> {
  const { flattenedVerify } = await onDemand.jose();
  const { payload } = await flattenedVerify(parts, key, { algorithms: ALGORITHMS }).catch(() => {
    throw new Problem('malformed', 'The signature does not match the key.');
  });
  return Buffer.from(payload);
}
