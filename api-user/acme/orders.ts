// RFC 8555, sections 7.4 and 7.5.
import { createPublicKey } from 'node:crypto';
import { z } from 'zod';
import {
  createOrder,
  finalizeOrder,
  findOrder,
  identifierOf,
  namesIn,
  type Order,
  ORDER_LIFE,
  orderStatus,
  withdrawAuthorization,
  withdrawnIn,
} from '../../lib/network/certificates/acme/orders.ts';
import { notFound, Problem } from '../../lib/network/certificates/acme/problem.ts';
import { computeFor } from '../../lib/network/certificates/heavy-work.ts';
import { MAX_NAMES } from '../../lib/network/certificates/requests.ts';
import type { Network } from '../../lib/network/network.ts';
import { parseCsr } from '../../lib/pki/csr.ts';
import { currentTime } from '../../lib/values/clock.ts';
import { iso } from '../../lib/values/time.ts';
import type { Call, Reply } from './call.ts';
import { base64url, describeKey, read } from './jws.ts';

const newOrderSchema = z.object({
  identifiers: z
    .array(z.object({ type: z.string(), value: z.string() }))
    .min(1)
    .max(MAX_NAMES),
  notBefore: z.string().nullish(),
  notAfter: z.string().nullish(),
  replaces: z.string().max(200).nullish(),
});

function orderReply(base: string, order: Order, status = 200): Reply {
  const location = `${base}/order/${order.id}`;
  const body = {
    status: orderStatus(order),
    expires: iso(order.expires),
    identifiers: namesIn(order).map(identifierOf),
    authorizations: namesIn(order).map((_name, index) => `${base}/authz/${order.id}/${index}`),
    finalize: `${location}/finalize`,
    certificate: order.serial ? `${base}/cert/${order.serial}` : undefined,
    replaces: order.replaces ?? undefined,
  };
  return { status, location, body };
}

/** A valid authorization must list the challenge that was met (section 7.1.4). Here that is calling through the tunnel. */
function challengeOf(base: string, order: Order, index: number): object {
  return {
    type: 'wiretown-01',
    // Some clients cannot parse a challenge without one.
    token: order.id,
    status: 'valid',
    url: `${base}/challenge/${order.id}/${index}`,
    validated: iso(order.expires - ORDER_LIFE),
  };
}

function nameAt(order: Order, position = ''): { name: string; index: number } {
  const name = /^\d+$/.test(position) ? namesIn(order)[Number(position)] : undefined;
  if (name === undefined) throw notFound('authorization');
  return { name, index: Number(position) };
}

export function orderCalls(network: Network): Call[] {
  const { store } = network;
  return [
    {
      path: '/new-order',
      summary: "Order a certificate for this device's names. It is ready at once.",
      signedBy: 'account',
      async handle({ peer, base, payload, account }) {
        const { identifiers, notBefore, notAfter, replaces } = read(newOrderSchema, payload, 'payload');
        if (notBefore || notAfter)
          throw new Problem(
            'malformed',
            '"notBefore" and "notAfter" cannot be chosen. The setting acme_days decides.',
          );
        return orderReply(
          base,
          await createOrder(store, peer, account, identifiers, replaces || undefined),
          201,
        );
      },
    },
    {
      path: '/order/:id',
      summary: 'Read an order.',
      signedBy: 'account',
      handle: async ({ base, params: { id = '' }, account }) =>
        orderReply(base, await findOrder(store.db, account, id)),
    },
    {
      path: '/order/:id/finalize',
      summary: 'Send the CSR of an order.',
      signedBy: 'account',
      async handle({ actor, peer, base, params: { id = '' }, payload, account }) {
        const text = read(z.object({ csr: base64url }), payload, 'payload').csr;
        const csr = await computeFor(peer.user, () => parseCsr(text)).catch((error: Error) => {
          throw new Problem('badCSR', error.message);
        });
        // Section 7.4: the request names the order's identifiers exactly, and ACME has no place for a note.
        if (csr.leftOut.length > 0)
          throw new Problem(
            'badCSR',
            `Only DNS names and IP addresses are signed, and the request has ${csr.leftOut[0]}.`,
          );
        // Section 11.1: the certificate's key must not be the account's key.
        const { thumbprint } = await describeKey(
          createPublicKey({ key: csr.spki, format: 'der', type: 'spki' }),
        );
        if (
          await store.db
            .selectFrom('acmeAccounts')
            .select('id')
            .where('thumbprint', '=', thumbprint)
            .executeTakeFirst()
        ) {
          throw new Problem('badCSR', "A certificate cannot have an account's key.");
        }
        return orderReply(base, await finalizeOrder(network, actor, peer, account, id, csr));
      },
    },
    {
      path: '/authz/:id/:index',
      summary: 'Read or deactivate an authorization.',
      signedBy: 'account',
      async handle({ base, params: { id = '', index: position }, payload, account }) {
        let order = await findOrder(store.db, account, id);
        const { name, index } = nameAt(order, position);
        if (payload.length > 0) {
          read(z.object({ status: z.literal('deactivated') }), payload, 'payload');
          order = await withdrawAuthorization(store, account, id, index);
        }
        const body = {
          status: withdrawnIn(order).includes(index)
            ? 'deactivated'
            : order.expires <= currentTime()
              ? 'expired'
              : 'valid',
          expires: iso(order.expires),
          identifier: identifierOf(name.replace(/^\*\./, '')),
          wildcard: name.startsWith('*.') || undefined,
          challenges: [challengeOf(base, order, index)],
        };
        return { body };
      },
    },
    {
      path: '/challenge/:id/:index',
      summary: 'Read a challenge, which is always met already.',
      signedBy: 'account',
      async handle({ base, params: { id = '', index: position }, account }) {
        const order = await findOrder(store.db, account, id);
        const { index } = nameAt(order, position);
        return {
          headers: { Link: `<${base}/authz/${id}/${index}>;rel="up"` },
          body: challengeOf(base, order, index),
        };
      },
    },
  ];
}
