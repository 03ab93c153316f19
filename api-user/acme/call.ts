import type { KeyObject } from 'node:crypto';
import type { Actor, Peer } from '../../lib/network/actor.ts';
import type { Account } from '../../lib/network/certificates/acme/accounts.ts';

export interface Request {
  actor: Actor;
  peer: Peer;
  /** `https://host/acme`, under the name that the client used. */
  base: string;
  url: string;
  params: Record<string, string>;
}

export interface Signed extends Request {
  payload: Buffer;
  key: KeyObject;
  /** Absent when the request was signed with a bare key. */
  account?: Account;
}

export interface Reply {
  status?: number;
  location?: string;
  headers?: Record<string, string>;
  /** An object goes as JSON; a string is a certificate chain. */
  body?: object | string;
}

/** One ACME resource. `signedBy` says whether its JWS names an account ("kid"), carries a key ("jwk"), or may do either. */
export type Call = { path: string; summary: string } & (
  | { signedBy: 'nobody'; handle(request: Request): Promise<Reply> }
  | { signedBy: 'account'; handle(request: Signed & { account: Account }): Promise<Reply> }
  | { signedBy: 'key' | 'either'; handle(request: Signed): Promise<Reply> }
);
