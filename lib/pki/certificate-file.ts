// Reading certificates that someone brings in a file.
import { X509Certificate } from 'node:crypto';
import { invalid } from '../values/refusal.ts';
import { canonicalName } from './csr.ts';

const PEM = /-----BEGIN\s+(?:X509\s+|TRUSTED\s+)?CERTIFICATE-----([^]*?)-----END/gi;
const MOST_IN_A_FILE = 10;

const refuse = (message: string): Error => invalid('bad_certificate', message, 'certificate');

/** Takes PEM, with any text and keys between the certificates, or DER in base64. */
export function parseCertificates(text: string): X509Certificate[] {
  const bodies = [...text.matchAll(PEM)].map(([, body = '']) => body);
  if (bodies.length > MOST_IN_A_FILE) throw refuse(`That file holds over ${MOST_IN_A_FILE} certificates.`);
  const other = bodies.length === 0 ? /-----BEGIN ([A-Z0-9 ]{1,30})-----/.exec(text)?.[1] : undefined;
  if (other && other !== 'CERTIFICATE')
    throw refuse(`That file is marked "${other}", and holds no certificate.`);
  try {
    return (bodies.length > 0 ? bodies : [text]).map(
      (body) => new X509Certificate(Buffer.from(body, 'base64')),
    );
  } catch {
    throw refuse('That is not a whole certificate in PEM or DER.');
  }
}

/** Names prove nothing: after a restore, two intermediates can have the same one. */
export const isSignedBy = (certificate: X509Certificate, issuerPem: string): boolean =>
  certificate.verify(new X509Certificate(issuerPem).publicKey);

export const serialOf = (certificate: X509Certificate): string => certificate.serialNumber.toLowerCase();

/** The DNS names and addresses in a certificate. */
export function namesIn({ subjectAltName = '' }: X509Certificate): string[] {
  return [...subjectAltName.matchAll(/(?:DNS|IP Address):([^,]+)/g)].map(([, name = '']) =>
    canonicalName(name),
  );
}
