// RFC 8555, section 7.3.
import { z } from 'zod';
import {
  type Account,
  accountWithKey,
  changeAccount,
  checkUsable,
  createAccount,
} from '../../lib/network/certificates/acme/accounts.ts';
import { ordersOf, orderStatus } from '../../lib/network/certificates/acme/orders.ts';
import { Problem, urn } from '../../lib/network/certificates/acme/problem.ts';
import type { Store } from '../../lib/store/store.ts';
import type { Call, Reply } from './call.ts';
import { describeKey, parseJws, publicKeyOf, read, verify } from './jws.ts';

const contact = z.array(z.string().max(320)).max(10).nullish();

const urlOf = (base: string, account: Account): string => `${base}/account/${account.id}`;

function reply(base: string, account: Account, status = 200): Reply {
  const location = urlOf(base, account);
  const state = account.deactivated ? 'deactivated' : 'valid';
  return {
    status,
    location,
    body: {
      status: state,
      contact: JSON.parse(account.contact),
      key: JSON.parse(account.jwk),
      orders: `${location}/orders`,
    },
  };
}

function checkOwn(account: Account, id: string | undefined): void {
  if (account.id !== id) throw new Problem('unauthorized', 'The request is signed by another account.');
}

export function accountCalls(store: Store): Call[] {
  return [
    {
      path: '/new-account',
      summary: 'Register an account for this device, or find one by its key.',
      signedBy: 'key',
      async handle({ actor, peer, base, payload, key }) {
        const wanted = read(
          z.object({ contact, onlyReturnExisting: z.boolean().nullish() }),
          payload,
          'payload',
        );
        const described = await describeKey(key);
        const existing = await accountWithKey(store.db, peer.id, described.thumbprint);
        if (existing) return reply(base, checkUsable(existing));
        if (wanted.onlyReturnExisting)
          throw new Problem('accountDoesNotExist', 'This device has no account with that key.');
        return reply(base, await createAccount(store, actor, peer, described, wanted.contact ?? []), 201);
      },
    },
    {
      path: '/account/:id',
      summary: 'Read, update or deactivate an account.',
      signedBy: 'account',
      async handle({ actor, base, params, payload, account }) {
        checkOwn(account, params.id);
        const wanted =
          payload.length > 0
            ? read(z.object({ contact, status: z.string().nullish() }), payload, 'payload')
            : {};
        return reply(
          base,
          await changeAccount(store, actor, account, {
            contact: wanted.contact ?? undefined,
            deactivate: wanted.status === 'deactivated',
          }),
        );
      },
    },
    {
      path: '/account/:id/orders',
      summary: "List an account's orders.",
      signedBy: 'account',
      async handle({ base, params, account }) {
        checkOwn(account, params.id);
        const orders = (await ordersOf(store.db, account)).filter(
          (order) => orderStatus(order) !== 'invalid',
        );
        return { body: { orders: orders.map(({ id }) => `${base}/order/${id}`) } };
      },
    },
    {
      path: '/key-change',
      summary: "Replace an account's key.",
      signedBy: 'account',
      async handle({ actor, peer, base, url, payload, account }) {
        const inner = parseJws(payload);
        if (!inner.header.jwk || inner.header.nonce !== undefined || inner.header.url !== url) {
          throw new Problem(
            'malformed',
            'The inner JWS needs a "jwk", the same "url" as the outer one, and no "nonce".',
          );
        }
        const newKey = publicKeyOf(inner.header.jwk);
        const change = read(
          z.object({ account: z.string(), oldKey: z.record(z.string(), z.unknown()) }),
          await verify(inner, newKey),
          'inner payload',
        );
        if (
          change.account !== urlOf(base, account) ||
          (await describeKey(publicKeyOf(change.oldKey))).thumbprint !== account.thumbprint
        ) {
          throw new Problem('malformed', 'The inner JWS names another account or another old key.');
        }
        const key = await describeKey(newKey);
        const holder = await accountWithKey(store.db, peer.id, key.thumbprint);
        if (holder)
          return {
            status: 409,
            location: urlOf(base, holder),
            body: { type: urn('malformed'), detail: 'An account has that key already.', status: 409 },
          };
        return reply(base, await changeAccount(store, actor, account, { key }));
      },
    },
  ];
}
