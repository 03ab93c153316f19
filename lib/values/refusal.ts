import { printableJson } from './printable.ts';

export type RefusalKind =
  | 'invalid'
  | 'forbidden'
  | 'missing'
  | 'wrong_method'
  | 'conflict'
  | 'too_large'
  | 'too_fast'
  | 'unavailable';

/** An error whose message is meant for the user. Any other error is a fault, and its text stays in the log. */
export class Refusal extends Error {
  constructor(
    readonly kind: RefusalKind,
    readonly code: string,
    message: string,
    /** The parameter to blame, so that a form can show the message beside it. */
    readonly field?: string,
  ) {
    super(message);
  }
}

const maker =
  (kind: RefusalKind) =>
  (code: string, message: string, field?: string): Refusal =>
    new Refusal(kind, code, message, field);

export const invalid = maker('invalid');
export const forbidden = maker('forbidden');
export const missing = maker('missing');
export const conflict = maker('conflict');

/** Quotes a user's text for a one-line message. */
export function quote(text: string): string {
  return printableJson(JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text));
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Runs a parser, and puts any refusal down to the named parameter. */
export function blaming<T>(field: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw error instanceof Refusal ? new Refusal(error.kind, error.code, error.message, field) : error;
  }
}
