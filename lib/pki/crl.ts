// RFC 5280, section 5.
import { authorityKeyId, type Issuer } from './certificate.ts';
import { algorithmOf, element, extension, integer, sequence, time, unwrap, withSignature } from './der.ts';
import * as x509 from './x509.ts';

export const REASON = {
  unspecified: 0,
  keyCompromise: 1,
  affiliationChanged: 3,
  superseded: 4,
  cessationOfOperation: 5,
  privilegeWithdrawn: 9,
} as const;

/** The reason for an intermediate. It is not among those that a caller can give for a host. */
export const CA_COMPROMISE = 2;

export interface Revocation {
  serial: string;
  revoked: number;
  reason: number;
}

const [CRL_NUMBER, REASON_CODE] = ['551d14', '551d15'] as const;

/** No date lies after `now`: some clients would accept the certificate until a date that a wrong clock has put there. */
export function encodeRevocation({ serial, revoked, reason }: Revocation, now: number): Buffer {
  // Section 5.3.1: "unspecified" is said by leaving the reason out.
  const extensions = reason ? [sequence(extension(REASON_CODE, element(0x0a, [Buffer.from([reason])])))] : [];
  return sequence(integer(serial), time(Math.min(revoked, now)), ...extensions);
}

/** `entries` come from `encodeRevocation`, so that a caller can encode a long list in parts. */
export function signCrl(
  issuer: Issuer,
  entries: Buffer[],
  period: { from: number; until: number; number: number },
): Buffer {
  const list = sequence(
    integer('01'),
    algorithmOf(issuer.key),
    issuer.name,
    time(period.from),
    time(period.until),
    ...(entries.length > 0 ? [element(0x30, entries)] : []),
    element(0xa0, [
      sequence(...authorityKeyId(issuer), extension(CRL_NUMBER, integer(period.number.toString(16)))),
    ]),
  );
  return withSignature(list, issuer.key);
}

/** The number of a CRL that `signCrl` made. */
export function numberOfCrl(der: Buffer): number {
  const { value } = new x509.X509Crl(new Uint8Array(der)).getExtension('2.5.29.20')!;
  return parseInt(unwrap(Buffer.from(value)).content.toString('hex'), 16);
}
