// The form of a certificate: RFC 5280, section 4.1. What may go into one is decided in issue.ts.
import { createHash, createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { bitsOf, parseAddress } from '../values/address.ts';
import {
  algorithmOf,
  element,
  extension,
  hex,
  integer,
  objectId,
  sequence,
  time,
  toPem,
  unwrap,
  withSignature,
} from './der.ts';
import * as x509 from './x509.ts';

export interface Issuer {
  /** Its subject, byte for byte. */
  name: Buffer;
  keyId: string | undefined;
  key: KeyObject;
  notAfter: number;
}

export function loadIssuer(pem: string, privateKey: string): Issuer {
  const certificate = new x509.X509Certificate(pem);
  return {
    name: Buffer.from(certificate.subjectName.toArrayBuffer()),
    keyId: certificate.getExtension(x509.SubjectKeyIdentifierExtension)?.keyId,
    key: createPrivateKey(privateKey),
    notAfter: certificate.notAfter.getTime(),
  };
}

const starts = new Map<string, number>();

/** When a CA certificate becomes valid. Each is parsed once, since every signature asks. */
export function startOf(pem: string): number {
  const start = starts.get(pem) ?? Date.parse(new X509Certificate(pem).validFrom);
  starts.set(pem, start);
  return start;
}

const ATTRIBUTES = { CN: '550403', O: '55040a', OU: '55040b' };
const [SUBJECT_KEY_ID, ALTERNATIVE_NAMES, CRL_POINTS, AUTHORITY_KEY_ID] = [
  '551d0e',
  '551d11',
  '551d1f',
  '551d23',
] as const;

export function subjectName(organisation: string, value: string, attribute: 'CN' | 'OU' = 'CN'): Buffer {
  const part = (type: keyof typeof ATTRIBUTES, text: string): Buffer =>
    element(0x31, [sequence(objectId(ATTRIBUTES[type]), element(0x0c, [Buffer.from(text)]))]);
  return sequence(part('O', organisation), part(attribute, value));
}

function generalName(name: string): Buffer {
  if (!isIP(name)) return element(0x82, [Buffer.from(name)]);
  const address = parseAddress(name);
  return element(0x87, [hex(address.value.toString(16).padStart(bitsOf(address) / 4, '0'))]);
}

/** Takes DNS names in ASCII, and IP addresses. */
export const alternativeNames = (names: string[]): Buffer =>
  extension(ALTERNATIVE_NAMES, element(0x30, names.map(generalName)));

export const crlPoint = (url: string): Buffer =>
  extension(
    CRL_POINTS,
    sequence(sequence(element(0xa0, [element(0xa0, [element(0x86, [Buffer.from(url)])])]))),
  );

/** A list of one extension or none: an imported root may have no key identifier. */
export const authorityKeyId = ({ keyId }: Issuer): Buffer[] =>
  keyId ? [extension(AUTHORITY_KEY_ID, sequence(element(0x80, [hex(keyId)])))] : [];

/** Section 4.2.1.2, method 1. */
function subjectKeyId(spki: Buffer): Buffer {
  const afterAlgorithm = unwrap(unwrap(spki).content).rest;
  const key = unwrap(afterAlgorithm).content.subarray(1);
  return extension(SUBJECT_KEY_ID, element(0x04, [createHash('sha1').update(key).digest()]));
}

export interface Contents {
  serial: string;
  subject: Buffer;
  spki: Buffer;
  notBefore: number;
  notAfter: number;
  /** The two key identifiers are added to these. */
  extensions: Buffer[];
}

/** Returns PEM. */
export function signCertificate(issuer: Issuer, contents: Contents): string {
  const { serial, subject, spki, notBefore, notAfter, extensions } = contents;
  const body = sequence(
    element(0xa0, [integer('02')]),
    integer(serial),
    algorithmOf(issuer.key),
    issuer.name,
    sequence(time(notBefore), time(notAfter)),
    subject,
    spki,
    element(0xa3, [sequence(...extensions, subjectKeyId(spki), ...authorityKeyId(issuer))]),
  );
  return toPem('CERTIFICATE', withSignature(body, issuer.key));
}
