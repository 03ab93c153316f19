import { createPublicKey, type KeyObject } from 'node:crypto';
import { AsnConvert } from '@peculiar/asn1-schema';
import {
  BasicConstraints,
  type Extension,
  Extensions,
  type GeneralName,
  id_ce_basicConstraints,
  id_ce_keyUsage,
  id_ce_subjectAltName,
  KeyUsage,
  KeyUsageFlags,
  SubjectAlternativeName,
} from '@peculiar/asn1-x509';
import { formatAddress, isAddress, parseAddress } from '../values/address.ts';
import { parseDomain } from '../values/label.ts';
import { invalid, messageOf, quote, Refusal } from '../values/refusal.ts';
import * as x509 from './x509.ts';

/** All that we take from a request. Its subject and other extensions never reach a certificate. */
export interface Csr {
  spki: Buffer;
  /** From the subject alternative names. */
  names: string[];
  /** The common names that are host names or addresses. */
  commonNames: string[];
  /** In words, the alternative names that are neither. */
  leftOut: string[];
}

const PEM = /-----BEGIN[ +](?:NEW[ +])?CERTIFICATE[ +]REQUEST-----([^]*?)(?:-----END|$)/i;
/** RFC 2985, section 5.4.2. */
const EXTENSION_REQUEST = '1.2.840.113549.1.9.14';
/** A request can have 100 names. Parsing the 9,000 that fit into a call would hold the server up for a second. */
const LIMITS = { berOptions: { maxNodes: 400 } };
const LONGEST_NAME = 254;
const NAMES_IN_NOTE = 3;

function toDer(text: string): Uint8Array<ArrayBuffer> {
  const body = PEM.exec(text)?.[1];
  const other = body === undefined ? /-----BEGIN ([A-Z ]{1,30})-----/.exec(text)?.[1] : undefined;
  if (other) throw invalid('bad_csr', `That file holds a ${other.toLowerCase()}, not a certificate request.`);
  return new Uint8Array(Buffer.from(body ?? text, 'base64'));
}

function checkKey({ asymmetricKeyType: type, asymmetricKeyDetails: details = {} }: KeyObject): void {
  const bits = details.modulusLength ?? 0;
  if (type === 'rsa' && bits >= 2048 && bits <= 8192 && (details.publicExponent ?? 0n) >= 65537n) return;
  if (type === 'ec' && ['prime256v1', 'secp384r1'].includes(details.namedCurve ?? '')) return;
  const found =
    type === 'rsa'
      ? `RSA with ${bits} bits and exponent ${details.publicExponent}`
      : (details.namedCurve ?? type);
  throw invalid(
    'weak_key',
    `The request's key is ${found}. Use P-256, P-384, or RSA with 2048 to 8192 bits and exponent 65537.`,
  );
}

export function canonicalName(text: string): string {
  return isAddress(text) ? formatAddress(parseAddress(text)) : parseDomain(text, { wildcard: true });
}

class Request extends x509.Pkcs10CertificateRequest {
  /** The library's own list parses every extension in full, and skips the kinds of name that it does not know. */
  requestedExtensions(): Extension[] {
    const attribute = this.asn.certificationRequestInfo.attributes.find(
      ({ type }) => type === EXTENSION_REQUEST,
    );
    return attribute?.values[0] ? [...AsnConvert.parse(attribute.values[0], Extensions, LIMITS)] : [];
  }
}

function parseExtension<T>(extensions: Extension[], id: string, type: new () => T): T | undefined {
  const [extension, second] = extensions.filter(({ extnID }) => extnID === id);
  // RFC 5280, section 4.2.
  if (second) throw invalid('bad_csr', `The request has the extension ${id} twice.`);
  return extension && AsnConvert.parse(extension.extnValue.buffer, type, LIMITS);
}

function describeName(name: GeneralName): string {
  if (name.rfc822Name !== undefined) return `the email address ${quote(name.rfc822Name)}`;
  if (name.uniformResourceIdentifier !== undefined) return `the URI ${quote(name.uniformResourceIdentifier)}`;
  if (name.otherName) return `the otherName ${quote(name.otherName.typeId)}`;
  return name.directoryName ? 'a directory name' : 'a name of another kind';
}

/** What to tell the person whose request is signed without some of its names. */
export function noteOn({ leftOut }: Csr): string | undefined {
  if (leftOut.length === 0) return undefined;
  const rest = leftOut.length > NAMES_IN_NOTE ? ` and ${leftOut.length - NAMES_IN_NOTE} more` : '';
  return `The certificate leaves out ${leftOut.slice(0, NAMES_IN_NOTE).join(', ')}${rest}. Only DNS names and IP addresses are signed.`;
}

async function read(text: string): Promise<Csr> {
  const request = new Request(toDer(text), LIMITS);
  const key = createPublicKey({ key: Buffer.from(request.publicKey.rawData), format: 'der', type: 'spki' });
  checkKey(key);
  if (!(await request.verify()))
    throw invalid(
      'bad_csr',
      "The request's signature does not match its key. It was changed after it was made.",
    );
  const extensions = request.requestedExtensions();
  const usages = parseExtension(extensions, id_ce_keyUsage, KeyUsage)?.toNumber() ?? 0;
  if (
    parseExtension(extensions, id_ce_basicConstraints, BasicConstraints)?.cA ||
    usages & (KeyUsageFlags.keyCertSign | KeyUsageFlags.cRLSign)
  ) {
    throw invalid(
      'csr_wants_ca',
      'The request asks for a CA certificate (CA:TRUE or certificate signing). Only host certificates are signed.',
    );
  }
  // Appliances put labels such as "My NAS" there.
  const commonNames = request.subjectName
    .getField('CN')
    .filter((name) => name.length <= LONGEST_NAME)
    .filter((name) => /^[\p{L}\p{N}*:-]*([.:][\p{L}\p{N}-]*)+$/u.test(name.trim()));
  const alternatives = [...(parseExtension(extensions, id_ce_subjectAltName, SubjectAlternativeName) ?? [])];
  const hostIn = (name: GeneralName): string | undefined => name.dNSName ?? name.iPAddress;
  return {
    // Written anew by OpenSSL, so that no byte of the request reaches the certificate unchecked.
    spki: key.export({ type: 'spki', format: 'der' }),
    names: [...new Set(alternatives.flatMap((name) => hostIn(name) ?? []).map(canonicalName))],
    leftOut: alternatives.filter((name) => hostIn(name) === undefined).map(describeName),
    commonNames: commonNames.map((name) => canonicalName(name.trim())),
  };
}

/** Reads a PKCS#10 request in PEM, or DER in base64, and checks its key and signature. */
export function parseCsr(text: string): Promise<Csr> {
  return read(text).catch((error: unknown) => {
    const { code, message } =
      error instanceof Refusal
        ? error
        : /node count/i.test(messageOf(error))
          ? invalid('bad_csr', 'The request has too many names or other parts.')
          : invalid('bad_csr', 'That is not a whole certificate request in PEM or DER.');
    throw invalid(code, message, 'csr');
  });
}
