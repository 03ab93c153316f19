import { canonicalName, type Csr } from '../../../pki/csr.ts';
import * as x509 from '../../../pki/x509.ts';
import type { Db, Row } from '../../../store/schema.ts';
import type { Author, Store } from '../../../store/store.ts';
import { isAddress } from '../../../values/address.ts';
import { distinct } from '../../../values/batches.ts';
import { currentTime } from '../../../values/clock.ts';
import { quote, Refusal } from '../../../values/refusal.ts';
import { DAY } from '../../../values/time.ts';
import { expiryOf, type Peer } from '../../actor.ts';
import type { Network } from '../../network.ts';
import { readSettings } from '../../settings.ts';
import { namesBeyond } from '../entitlement.ts';
import { signKey } from '../requests.ts';
import type { Certificate } from '../stored.ts';
import { type Account, randomId } from './accounts.ts';
import { notFound, Problem, urn } from './problem.ts';

export type Order = Row<'acmeOrders'>;

export interface Identifier {
  type: string;
  value: string;
}

export const ORDER_LIFE = DAY;
const OPEN_ORDERS_PER_ACCOUNT = 300;

export const identifierOf = (value: string): Identifier => ({ type: isAddress(value) ? 'ip' : 'dns', value });
export const namesIn = (order: { names: string }): string[] => JSON.parse(order.names) as string[];
export const withdrawnIn = (order: Order): number[] => JSON.parse(order.withdrawn) as number[];

/** There is no "pending": an order that can be made is authorized already. */
export function orderStatus(order: Order): 'ready' | 'valid' | 'invalid' {
  if (order.serial) return 'valid';
  return withdrawnIn(order).length > 0 || order.expires <= currentTime() ? 'invalid' : 'ready';
}

function nameOf({ type, value }: Identifier): string {
  if (type !== 'dns' && type !== 'ip')
    throw new Problem('unsupportedIdentifier', `Identifiers of type ${quote(type)} are not signed.`);
  if (isAddress(value) !== (type === 'ip'))
    throw new Problem('malformed', `${quote(value)} is not of type "${type}".`);
  try {
    return canonicalName(value);
  } catch (error) {
    throw new Problem('rejectedIdentifier', (error as Error).message);
  }
}

/** Finds a certificate by the id of RFC 9773, section 4.1: its issuer's key identifier and its serial. */
export async function certificateWithId(db: Db, id: string): Promise<Certificate | undefined> {
  const [, keyId, serial] = /^([\w-]+)\.([\w-]+)$/.exec(id) ?? [];
  if (!keyId || !serial) throw new Problem('malformed', 'That is not a certificate identifier.');
  const hex = (text: string): string => Buffer.from(text, 'base64url').toString('hex');
  const certificate = await db
    .selectFrom('certificates')
    .selectAll()
    .where('serial', '=', hex(serial))
    .executeTakeFirst();
  const issuer =
    certificate &&
    new x509.X509Certificate(certificate.pem).getExtension(x509.AuthorityKeyIdentifierExtension)?.keyId;
  return issuer === hex(keyId) ? certificate : undefined;
}

/** From two thirds to three quarters of its life; for a revoked certificate, a time already past. */
export function renewalWindow({ issued, notAfter, revoked }: Certificate): { start: number; end: number } {
  if (revoked) return { start: revoked - 2 * DAY, end: revoked - DAY };
  return { start: issued + ((notAfter - issued) * 2) / 3, end: issued + ((notAfter - issued) * 3) / 4 };
}

/** RFC 9773, section 5. */
async function checkReplaces(tx: Db, peer: Peer, id: string, names: string[]): Promise<void> {
  const old = await certificateWithId(tx, id);
  // The old certificate may have been purged, or be from before the device was added again. Refusing would block every
  // renewal.
  if (old?.peerId !== peer.id) return;
  if (!namesIn(old).some((name) => names.includes(name))) {
    throw new Problem(
      'malformed',
      '"replaces" must name a certificate of this device that shares a name with the order.',
    );
  }
  const others = await tx
    .selectFrom('acmeOrders')
    .innerJoin('acmeAccounts', 'acmeAccounts.id', 'account')
    .selectAll('acmeOrders')
    .where('replaces', '=', id)
    .where('peerId', '=', peer.id)
    .execute();
  if (others.some((order) => orderStatus(order) === 'valid'))
    throw new Problem('alreadyReplaced', 'That certificate has been replaced already.');
}

export function createOrder(
  store: Store,
  peer: Peer,
  account: Account,
  identifiers: Identifier[],
  replaces?: string,
): Promise<Order> {
  const names = distinct(identifiers.map(nameOf));
  return store.write(async (tx) => {
    const { refused, explanation } = await namesBeyond(tx, peer, names);
    if (refused.length > 0) {
      const subproblems = refused.map((name) => ({
        type: urn('rejectedIdentifier'),
        detail: `${name} is not this device's.`,
        identifier: identifierOf(name),
      }));
      throw new Problem('rejectedIdentifier', explanation, { subproblems });
    }
    if (replaces !== undefined) await checkReplaces(tx, peer, replaces, names);
    const open = await tx
      .selectFrom('acmeOrders')
      .select('id')
      .where('account', '=', account.id)
      .where('expires', '>', currentTime())
      .execute();
    if (open.length >= OPEN_ORDERS_PER_ACCOUNT)
      throw new Problem('rateLimited', `An account can make ${OPEN_ORDERS_PER_ACCOUNT} orders a day.`);
    const order = {
      id: randomId(),
      account: account.id,
      names: JSON.stringify(names),
      withdrawn: '[]',
      expires: currentTime() + ORDER_LIFE,
      serial: null,
      replaces: replaces ?? null,
    };
    await tx.insertInto('acmeOrders').values(order).execute();
    return order;
  });
}

export function ordersOf(db: Db, account: Account): Promise<Order[]> {
  return db
    .selectFrom('acmeOrders')
    .selectAll()
    .where('account', '=', account.id)
    .orderBy('expires')
    .execute();
}

export async function findOrder(db: Db, account: Account, id: string): Promise<Order> {
  const order = await db
    .selectFrom('acmeOrders')
    .selectAll()
    .where('id', '=', id)
    .where('account', '=', account.id)
    .executeTakeFirst();
  if (!order) throw notFound('order');
  return order;
}

/** RFC 8555, section 7.5.2. */
export function withdrawAuthorization(
  store: Store,
  account: Account,
  id: string,
  index: number,
): Promise<Order> {
  return store.write(async (tx) => {
    const withdrawn = JSON.stringify(distinct([...withdrawnIn(await findOrder(tx, account, id)), index]));
    return tx
      .updateTable('acmeOrders')
      .set({ withdrawn })
      .where('id', '=', id)
      .returningAll()
      .executeTakeFirstOrThrow();
  });
}

const AS_PROBLEM: Record<string, 'badCSR' | 'unauthorized' | 'rateLimited'> = {
  weak_key: 'badCSR',
  not_your_name: 'unauthorized',
  too_many_certificates: 'rateLimited',
};

export async function finalizeOrder(
  network: Network,
  author: Author,
  peer: Peer,
  account: Account,
  id: string,
  csr: Csr,
): Promise<Order> {
  const { db } = network.store;
  const readyOrder = async (from: Db): Promise<Order> => {
    const order = await findOrder(from, account, id);
    if (orderStatus(order) !== 'ready')
      throw new Problem('orderNotReady', `The order is ${orderStatus(order)}. Make a new one.`);
    return order;
  };
  const order = await readyOrder(db);
  const names = namesIn(order);
  if (
    distinct([...csr.commonNames, ...csr.names])
      .sort()
      .join() !== [...names].sort().join()
  ) {
    throw new Problem('badCSR', `The CSR must name exactly the order's identifiers: ${names.join(', ')}.`);
  }
  const { serial } = await signKey(network, author, peer, {
    spki: csr.spki,
    names,
    source: 'acme',
    days: (await readSettings(db)).acme_days,
    until: expiryOf(peer),
    async alongside(tx, certificate) {
      await readyOrder(tx);
      await tx.updateTable('acmeOrders').set({ serial: certificate.serial }).where('id', '=', id).execute();
    },
  }).catch((error: unknown) => {
    const type = error instanceof Refusal ? AS_PROBLEM[error.code] : undefined;
    throw type ? new Problem(type, (error as Error).message) : error;
  });
  return { ...order, serial };
}
