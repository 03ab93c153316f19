import { createPrivateKey, randomBytes } from 'node:crypto';
import { isIP } from 'node:net';
import { AsnConvert } from '@peculiar/asn1-schema';
import {
  GeneralName,
  GeneralSubtree,
  GeneralSubtrees,
  id_ce_nameConstraints,
  NameConstraints,
} from '@peculiar/asn1-x509';
import { contains, parseAddress, parseCidr } from '../values/address.ts';
import { currentTime } from '../values/clock.ts';
import { sha256 } from '../values/digest.ts';
import { isAtOrUnder } from '../values/label.ts';
import { DAY, MINUTE } from '../values/time.ts';
import { alternativeNames, crlPoint, type Issuer, signCertificate, subjectName } from './certificate.ts';
import type { KeyPair } from './keys.ts';
import * as x509 from './x509.ts';

/** All that this CA may vouch for. */
export interface Scope {
  tld: string;
  ranges: string[];
}

export interface Signed {
  serial: string;
  pem: string;
  notBefore: number;
  notAfter: number;
}

/** Apple refuses a longer life, even from a root that the user added. */
export const MAX_HOST_DAYS = 825;
const ROOT_DAYS = 20 * 365;
const INTERMEDIATE_DAYS = 5 * 365;
/** For devices whose clocks run a little behind. */
const BACKDATE = 5 * MINUTE;
const MAX_COMMON_NAME = 64;

const encoded = (extension: x509.Extension): Buffer => Buffer.from(extension.rawData);
const keyUsage = (flags: number): Buffer => encoded(new x509.KeyUsagesExtension(flags, true));
const caAbove = (levels: number): Buffer => encoded(new x509.BasicConstraintsExtension(true, levels, true));

const { cRLSign, digitalSignature, keyCertSign, keyEncipherment } = x509.KeyUsageFlags;
const { clientAuth, serverAuth } = x509.ExtendedKeyUsage;
const TLS_ONLY = encoded(new x509.ExtendedKeyUsageExtension([serverAuth, clientAuth]));
const SIGNS_CERTIFICATES = keyUsage(keyCertSign | cRLSign);
const SIGNS_HANDSHAKES = keyUsage(digitalSignature);
const ALSO_ENCIPHERS = keyUsage(digitalSignature | keyEncipherment);
const NOT_A_CA = encoded(new x509.BasicConstraintsExtension(false, undefined, true));

/** 126 random bits behind "01": positive, and with no leading zero byte to get wrong. */
export function makeSerial(): string {
  const bytes = randomBytes(16);
  bytes.writeUInt8((bytes.readUInt8(0) & 0x3f) | 0x40, 0);
  return bytes.toString('hex');
}

/** RFC 5280, section 4.2.1.10. A kind of name with no subtree would be unconstrained, so mail and URIs get one too. */
function nameConstraints({ tld, ranges }: Scope): Buffer {
  const bases = [
    { dNSName: tld },
    ...ranges.map((iPAddress) => ({ iPAddress })),
    { rfc822Name: `.${tld}` },
    { uniformResourceIdentifier: `.${tld}` },
  ];
  const permittedSubtrees = new GeneralSubtrees(
    bases.map((base) => new GeneralSubtree({ base: new GeneralName(base) })),
  );
  return encoded(
    new x509.Extension(
      id_ce_nameConstraints,
      true,
      AsnConvert.serialize(new NameConstraints({ permittedSubtrees })),
    ),
  );
}

function sign(issuer: Issuer, subject: Buffer, spki: Buffer, days: number, extensions: Buffer[]): Signed {
  const notBefore = Math.floor((currentTime() - BACKDATE) / 1000) * 1000;
  // Both end points count (RFC 5280, section 4.1.2.5).
  const notAfter = Math.min(notBefore + days * DAY - 1000, issuer.notAfter);
  if (notAfter <= currentTime()) throw new Error('The issuing CA certificate has expired.');
  const serial = makeSerial();
  const pem = signCertificate(issuer, { serial, subject, spki, notBefore, notAfter, extensions });
  return { serial, pem, notBefore, notAfter };
}

export function signRoot(key: KeyPair, scope: Scope, organisation: string): Signed {
  // The random part tells two networks with the same TLD apart in one trust store.
  const name = subjectName(
    organisation,
    `${scope.tld.slice(0, 40)} root CA ${randomBytes(3).toString('hex')}`,
  );
  const self = { name, keyId: undefined, key: createPrivateKey(key.privateKey), notAfter: Infinity };
  return sign(self, name, key.spki, ROOT_DAYS, [
    caAbove(1),
    SIGNS_CERTIFICATES,
    TLS_ONLY,
    nameConstraints(scope),
  ]);
}

export function signIntermediate(
  root: Issuer,
  request: { spki: Buffer; scope: Scope; organisation: string; number: number; crlUrl: string },
): Signed {
  const name = subjectName(
    request.organisation,
    `${request.scope.tld.slice(0, 40)} issuing CA ${request.number}`,
  );
  return sign(root, name, request.spki, INTERMEDIATE_DAYS, [
    caAbove(0),
    SIGNS_CERTIFICATES,
    TLS_ONLY,
    nameConstraints(request.scope),
    crlPoint(request.crlUrl),
  ]);
}

export function isInScope({ tld, ranges }: Scope, name: string): boolean {
  return isIP(name)
    ? ranges.some((range) => contains(parseCidr(range), parseAddress(name)))
    : isAtOrUnder(name, tld);
}

export interface HostRequest {
  spki: Buffer;
  /** DNS names and IP addresses. */
  names: string[];
  days: number;
  /** It ends by then at the latest. */
  until?: number | null;
  organisation: string;
  crlUrl: string;
}

const RSA_ENCRYPTION = Buffer.from('06092a864886f70d010101', 'hex');

export function signHost(issuer: Issuer, scope: Scope, request: HostRequest): Signed {
  const { names, spki } = request;
  const stray = names.find((name) => !isInScope(scope, name));
  if (stray !== undefined || names.length === 0)
    throw new Error(`Refusing to sign for "${stray}": it is outside the network.`);
  const commonName = names.find(
    (name) => !isIP(name) && !name.startsWith('*') && name.length <= MAX_COMMON_NAME,
  );
  // Section 4.1.2.6: two hosts must not share a subject, even if neither has a name that fits a CN.
  const subject = commonName
    ? subjectName(request.organisation, commonName)
    : subjectName(request.organisation, sha256(names.join()).slice(0, 20), 'OU');
  const isRsa = spki.subarray(0, 20).includes(RSA_ENCRYPTION);
  const notAfter = Math.min(issuer.notAfter, Math.floor((request.until ?? Infinity) / 1000) * 1000);
  return sign({ ...issuer, notAfter }, subject, spki, Math.min(request.days, MAX_HOST_DAYS), [
    NOT_A_CA,
    isRsa ? ALSO_ENCIPHERS : SIGNS_HANDSHAKES,
    TLS_ONLY,
    alternativeNames(names),
    crlPoint(request.crlUrl),
  ]);
}
