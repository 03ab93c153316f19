// Our encoding of a certificate, held against the library's and read by OpenSSL.
import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  sign,
  verify,
  X509Certificate,
} from 'node:crypto';
import { isIP } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { alternativeNames, crlPoint, signCertificate, subjectName } from '../../../lib/pki/certificate.ts';
import { makeSerial } from '../../../lib/pki/issue.ts';
import { makeKey } from '../../../lib/pki/keys.ts';
import * as x509 from '../../../lib/pki/x509.ts';
import { formatAddress } from '../../../lib/values/address.ts';

const subjectKeys = [
  (await makeKey('p256')).spki,
  (await makeKey('rsa2048')).spki,
  generateKeyPairSync('ec', { namedCurve: 'P-384' }).publicKey.export({ type: 'spki', format: 'der' }),
];

const text = fc.string({ unit: 'grapheme', minLength: 1, maxLength: 64 });
const second = fc.integer({ min: 0, max: 3_500_000_000 }).map((seconds) => seconds * 1000);
const name = fc.oneof(
  fc.domain(),
  fc.domain().map((domain) => `*.${domain}`),
  fc.ipV4(),
  fc.bigInt(0xfcn << 120n, (0xfen << 120n) - 1n).map((value) => formatAddress({ family: 6, value })),
);
const contents = fc.record({
  organisation: text,
  commonName: text,
  names: fc.array(name, { minLength: 1, maxLength: 12 }),
  spki: fc.constantFrom(...subjectKeys),
  notBefore: second,
  notAfter: second,
  keyId: fc.constantFrom(undefined, '00ff17'),
});

test.each([
  ['p256', { name: 'ECDSA', namedCurve: 'P-256' }],
  ['rsa2048', { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' }],
])('a certificate from a %s issuer is byte for byte what the library would sign', async (type, algorithm) => {
  const key = createPrivateKey((await makeKey(type)).privateKey);
  const signingKey = await crypto.subtle.importKey(
    'pkcs8',
    key.export({ type: 'pkcs8', format: 'der' }),
    algorithm,
    false,
    ['sign'],
  );
  const url = 'http://hn.mynet/crl/1.crl';
  await fc.assert(
    fc.asyncProperty(
      contents,
      async ({ organisation, commonName, names, spki, notBefore, notAfter, keyId }) => {
        const serial = makeSerial();
        const subject = subjectName(organisation, commonName);
        const ours = signCertificate(
          { name: subjectName('Issuer', 'CA'), keyId, key },
          {
            serial,
            subject,
            spki,
            notBefore,
            notAfter,
            extensions: [alternativeNames(names), crlPoint(url)],
          },
        );
        const nameOf = (O, CN) => new x509.Name([{ O: [{ utf8String: O }] }, { CN: [{ utf8String: CN }] }]);
        const publicKey = new x509.PublicKey(spki);
        const theirs = await x509.X509CertificateGenerator.create({
          serialNumber: serial,
          subject: nameOf(organisation, commonName),
          issuer: nameOf('Issuer', 'CA'),
          notBefore: new Date(notBefore),
          notAfter: new Date(notAfter),
          publicKey,
          signingKey,
          extensions: [
            new x509.SubjectAlternativeNameExtension(
              names.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value })),
            ),
            new x509.CRLDistributionPointsExtension([url]),
            await x509.SubjectKeyIdentifierExtension.create(publicKey),
            ...(keyId ? [new x509.AuthorityKeyIdentifierExtension(keyId)] : []),
          ],
        });
        const signedPart = (certificate) => Buffer.from(certificate.tbs).toString('hex');
        expect(signedPart(new x509.X509Certificate(ours))).toBe(signedPart(theirs));
        expect(new X509Certificate(ours).verify(createPublicKey(key))).toBe(true);
      },
    ),
    { numRuns: 50 },
  );
});

// One key in 256 begins with a zero byte.
test('a P-256 key is written as OpenSSL writes it, and signs for its public half', async () => {
  for (let n = 0; n < 800; n++) {
    const { privateKey, spki } = await makeKey();
    const key = createPrivateKey(privateKey);
    expect(key.export({ type: 'pkcs8', format: 'pem' })).toBe(privateKey);
    const publicKey = { key: spki, type: 'spki', format: 'der' };
    expect(verify('sha256', spki, publicKey, sign('sha256', spki, key))).toBe(true);
  }
});

test.each([
  ['rsa-pss', { modulusLength: 1024 }],
  ['ed25519', {}],
  ['ec', { namedCurve: 'secp521r1' }],
])('an imported root with a key of type %s that we cannot label is refused by name', (type, options) => {
  const name = subjectName('Issuer', 'CA');
  const issuer = { name, key: generateKeyPairSync(type, options).privateKey };
  const wanted = {
    serial: makeSerial(),
    subject: name,
    spki: subjectKeys[0],
    notBefore: 0,
    notAfter: 0,
    extensions: [],
  };
  expect(() => signCertificate(issuer, wanted)).toThrow(`key is ${options.namedCurve ?? type}.`);
});
