import { Refusal, type RefusalKind } from '../../../values/refusal.ts';

/** The error types of RFC 8555, section 6.7, and RFC 9773 that we use. */
const KINDS = {
  accountDoesNotExist: 'invalid',
  alreadyReplaced: 'conflict',
  alreadyRevoked: 'invalid',
  badCSR: 'invalid',
  badNonce: 'invalid',
  badPublicKey: 'invalid',
  badRevocationReason: 'invalid',
  badSignatureAlgorithm: 'invalid',
  invalidContact: 'invalid',
  malformed: 'invalid',
  orderNotReady: 'forbidden',
  rateLimited: 'too_fast',
  rejectedIdentifier: 'invalid',
  unauthorized: 'forbidden',
  unsupportedContact: 'invalid',
  unsupportedIdentifier: 'invalid',
} satisfies Record<string, RefusalKind>;

export const urn = (type: string): string => `urn:ietf:params:acme:error:${type}`;

export class Problem extends Refusal {
  constructor(
    type: keyof typeof KINDS,
    detail: string,
    /** Further members of the problem document; `status` among them replaces the usual one. */
    readonly members: { status?: number; algorithms?: string[]; subproblems?: object[] } = {},
  ) {
    super(KINDS[type], type, detail);
  }
}

export const notFound = (what: string): Problem =>
  new Problem('malformed', `There is no such ${what}.`, { status: 404 });
