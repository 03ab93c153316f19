import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Db, Row } from '../../../store/schema.ts';
import type { Author, Store } from '../../../store/store.ts';
import type { Peer } from '../../actor.ts';
import { Problem } from './problem.ts';

export type Account = Row<'acmeAccounts'>;
export type AccountKey = Pick<Account, 'jwk' | 'thumbprint'>;

const ACCOUNTS_PER_DEVICE = 50;

export const randomId = (): string => randomBytes(16).toString('base64url');

function checkContacts(contacts: string[]): string {
  for (const contact of contacts) {
    if (!contact.startsWith('mailto:'))
      throw new Problem('unsupportedContact', 'A contact must be a mailto: address.');
    if (!/^mailto:[^\s,?@]+@[^\s,?@]+$/.test(contact))
      throw new Problem('invalidContact', 'A contact must be one plain mailto: address.');
  }
  return JSON.stringify(contacts);
}

export function checkUsable(account: Account): Account {
  if (account.deactivated)
    throw new Problem('unauthorized', 'This account has been deactivated.', { status: 401 });
  return account;
}

/** The same key on another device is another account. */
export function accountWithKey(db: Db, peerId: string, thumbprint: string): Promise<Account | undefined> {
  return db
    .selectFrom('acmeAccounts')
    .selectAll()
    .where('peerId', '=', peerId)
    .where('thumbprint', '=', thumbprint)
    .executeTakeFirst();
}

export async function findAccount(db: Db, peer: Peer, id: string): Promise<Account> {
  const account = await db.selectFrom('acmeAccounts').selectAll().where('id', '=', id).executeTakeFirst();
  if (!account)
    throw new Problem(
      'accountDoesNotExist',
      'There is no such account. An account ends with its device: register again.',
    );
  if (account.peerId !== peer.id)
    throw new Problem(
      'unauthorized',
      'That account belongs to another device. Register a new one from this device.',
    );
  return account;
}

export async function createAccount(
  store: Store,
  author: Author,
  peer: Peer,
  key: AccountKey,
  contacts: string[],
): Promise<Account> {
  const { value } = await store.commit(author, 'acme.register', async (tx, draft) => {
    const others = await tx
      .selectFrom('acmeAccounts')
      .select('id')
      .where('peerId', '=', peer.id)
      .where('deactivated', '=', 0)
      .execute();
    if (others.length >= ACCOUNTS_PER_DEVICE)
      throw new Problem(
        'rateLimited',
        `A device can have ${ACCOUNTS_PER_DEVICE} accounts. Keep the client's state between runs.`,
      );
    draft.subject = peer.domain;
    await tx
      .insertInto('acmeAccounts')
      .values({ id: randomId(), peerId: peer.id, ...key, contact: checkContacts(contacts), deactivated: 0 })
      .onConflict((on) => on.doNothing())
      .execute();
    return (await accountWithKey(tx, peer.id, key.thumbprint))!;
  });
  return value;
}

export interface AccountChanges {
  contact?: string[];
  deactivate?: boolean;
  key?: AccountKey;
}

export async function changeAccount(
  store: Store,
  author: Author,
  account: Account,
  { contact, deactivate, key }: AccountChanges,
): Promise<Account> {
  const changes = {
    ...key,
    ...(contact && { contact: checkContacts(contact) }),
    ...(deactivate && { deactivated: 1 as const }),
  };
  if (Object.keys(changes).length === 0) return account;
  const { value } = await store.commit(author, 'acme.change', async (tx, draft) => {
    draft.subject = author.name;
    draft.detail = deactivate ? 'deactivated' : key ? 'new key' : 'new contact';
    // The request was signed with this key; if another change has replaced it since, this one has no authority.
    const changed = await tx
      .updateTable('acmeAccounts')
      .set(changes)
      .where('id', '=', account.id)
      .where('thumbprint', '=', account.thumbprint)
      .returningAll()
      .executeTakeFirst();
    if (!changed) throw new Problem('unauthorized', "The account's key has just changed.");
    draft.unchanged = isDeepStrictEqual({ ...changed }, { ...account });
    return changed;
  });
  return value;
}
