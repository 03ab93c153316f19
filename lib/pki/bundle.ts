// Keys under a password. node-forge's own PKCS#12 writer takes only RSA certificates and ciphers that OpenSSL 3
// calls legacy, so the structures (RFC 7292, RFC 8018) are put together here from its parts.
import {
  createCipheriv,
  createHash,
  createHmac,
  createPrivateKey,
  pbkdf2,
  randomBytes,
  X509Certificate,
} from 'node:crypto';
import { promisify } from 'node:util';
import forge from 'node-forge';

type Node = forge.asn1.Asn1;

const { asn1 } = forge;
const { UNIVERSAL, CONTEXT_SPECIFIC } = asn1.Class;
const OID = {
  pbes2: '1.2.840.113549.1.5.13',
  pbkdf2: '1.2.840.113549.1.5.12',
  hmacSha256: '1.2.840.113549.2.9',
  aes256Cbc: '2.16.840.1.101.3.4.1.42',
  sha256: '2.16.840.1.101.3.4.2.1',
  sha1: '1.3.14.3.2.26',
  sha1AndTripleDes: '1.2.840.113549.1.12.1.3',
  encryptedData: '1.2.840.113549.1.7.6',
  data: '1.2.840.113549.1.7.1',
  shroudedKeyBag: '1.2.840.113549.1.12.10.1.2',
  certBag: '1.2.840.113549.1.12.10.1.3',
  x509Certificate: '1.2.840.113549.1.9.22.1',
  friendlyName: '1.2.840.113549.1.9.20',
  localKeyId: '1.2.840.113549.1.9.21',
};
/** OpenSSL's default. The MAC's key derivation runs in JavaScript, and more rounds elsewhere would not help beside it. */
const BUNDLE_ROUNDS = 2048;
const EXPORT_ROUNDS = 600_000;

const primitive = (type: forge.asn1.Type, bytes: string): Node => asn1.create(UNIVERSAL, type, false, bytes);
const sequence = (...parts: Node[]): Node => asn1.create(UNIVERSAL, asn1.Type.SEQUENCE, true, parts);
const set = (...parts: Node[]): Node => asn1.create(UNIVERSAL, asn1.Type.SET, true, parts);
const explicit = (part: Node): Node => asn1.create(CONTEXT_SPECIFIC, 0, true, [part]);
const oid = (dotted: string): Node => primitive(asn1.Type.OID, asn1.oidToDer(dotted).getBytes());
const integer = (value: number): Node => primitive(asn1.Type.INTEGER, asn1.integerToDer(value).getBytes());
const octets = (bytes: Buffer): Node => primitive(asn1.Type.OCTETSTRING, bytes.toString('binary'));
const algorithm = (dotted: string): Node => sequence(oid(dotted), primitive(asn1.Type.NULL, ''));
const der = (node: Node): Buffer => Buffer.from(asn1.toDer(node).getBytes(), 'binary');
const pkcs8 = (pem: string): Buffer => createPrivateKey(pem).export({ type: 'pkcs8', format: 'der' });

async function encryptedKey(privateKey: string, password: string, rounds: number): Promise<Node> {
  const [salt, iv] = [randomBytes(16), randomBytes(16)];
  const cipher = createCipheriv(
    'aes-256-cbc',
    await promisify(pbkdf2)(password, salt, rounds, 32, 'sha256'),
    iv,
  );
  const plain = pkcs8(privateKey);
  const derivation = sequence(
    oid(OID.pbkdf2),
    sequence(octets(salt), integer(rounds), algorithm(OID.hmacSha256)),
  );
  return sequence(
    sequence(oid(OID.pbes2), sequence(derivation, sequence(oid(OID.aes256Cbc), octets(iv)))),
    octets(Buffer.concat([cipher.update(plain), cipher.final()])),
  );
}

/** An encrypted PKCS#8 file. Node's own export would use only 2,048 rounds. */
export async function exportKey(privateKey: string, passphrase: string): Promise<string> {
  const body = der(await encryptedKey(privateKey, passphrase, EXPORT_ROUNDS)).toString('binary');
  return forge.pem.encode({ type: 'ENCRYPTED PRIVATE KEY', body }).replaceAll('\r', '');
}

/** RFC 7292, appendix B.3: what the bytes are derived for. */
const PURPOSE = { key: 1, iv: 2, mac: 3 };

/** RFC 7292, appendix B.2. */
function derive(
  password: string,
  salt: Buffer,
  purpose: number,
  length: number,
  hash: 'sha1' | 'sha256',
): Buffer {
  const bytes = forge.util.createBuffer(salt.toString('binary'));
  const derived = forge.pkcs12.generateKey(
    password,
    bytes,
    purpose,
    BUNDLE_ROUNDS,
    length,
    forge.md[hash].create(),
  );
  return Buffer.from(derived.getBytes(), 'binary');
}

/** RFC 7292, appendix C: the algorithm with its parameters, and the ciphertext. */
function tripleDes(plain: Buffer, password: string): [Node, Buffer] {
  const salt = randomBytes(8);
  const cipher = createCipheriv(
    'des-ede3-cbc',
    derive(password, salt, PURPOSE.key, 24, 'sha1'),
    derive(password, salt, PURPOSE.iv, 8, 'sha1'),
  );
  return [
    sequence(oid(OID.sha1AndTripleDes), sequence(octets(salt), integer(BUNDLE_ROUNDS))),
    Buffer.concat([cipher.update(plain), cipher.final()]),
  ];
}

function legacyKey(privateKey: string, password: string): Node {
  const [scheme, encrypted] = tripleDes(pkcs8(privateKey), password);
  return sequence(scheme, octets(encrypted));
}

/** RFC 2315, section 13. */
function legacyData(content: Buffer, password: string): Node {
  const [scheme, encrypted] = tripleDes(content, password);
  const implicit = asn1.create(CONTEXT_SPECIFIC, 0, false, encrypted.toString('binary'));
  return sequence(
    oid(OID.encryptedData),
    explicit(sequence(integer(0), sequence(oid(OID.data), scheme, implicit))),
  );
}

/** `certificates` are PEM texts, the key's own first. `legacy` takes 3DES and SHA-1, for systems that know no other. */
export async function makePkcs12(
  name: string,
  privateKey: string,
  certificates: string[],
  password: string,
  legacy = false,
): Promise<Buffer> {
  const raws = certificates.map((pem) => new X509Certificate(pem).raw);
  const keyId = createHash('sha1')
    .update(certificates[0] ?? '')
    .digest();
  const pairing = set(
    sequence(oid(OID.friendlyName), set(primitive(asn1.Type.BMPSTRING, name))),
    sequence(oid(OID.localKeyId), set(octets(keyId))),
  );
  const data = (content: Buffer): Node => sequence(oid(OID.data), explicit(octets(content)));
  const certificateBags = raws.map((raw, index) =>
    sequence(
      oid(OID.certBag),
      explicit(sequence(oid(OID.x509Certificate), explicit(octets(raw)))),
      ...(index === 0 ? [pairing] : []),
    ),
  );
  const keyBag = sequence(
    oid(OID.shroudedKeyBag),
    explicit(
      legacy ? legacyKey(privateKey, password) : await encryptedKey(privateKey, password, BUNDLE_ROUNDS),
    ),
    pairing,
  );
  const bags = der(sequence(...certificateBags));
  const contents = der(
    sequence(legacy ? legacyData(bags, password) : data(bags), data(der(sequence(keyBag)))),
  );

  const [hash, salt] = legacy ? (['sha1', randomBytes(8)] as const) : (['sha256', randomBytes(16)] as const);
  const macKey = derive(password, salt, PURPOSE.mac, legacy ? 20 : 32, hash);
  const mac = createHmac(hash, macKey).update(contents).digest();
  return der(
    sequence(
      integer(3),
      data(contents),
      sequence(sequence(algorithm(OID[hash]), octets(mac)), octets(salt), integer(BUNDLE_ROUNDS)),
    ),
  );
}
