import { z } from 'zod';
import * as field from '../lib/http/fields.ts';
import { pending, time } from '../lib/http/peer-view.ts';
import { type Route, route } from '../lib/http/route.ts';
import { findPeer } from '../lib/network/find-peers.ts';
import type { Network } from '../lib/network/network.ts';
import { endSession, listSessions } from '../lib/network/users/sessions.ts';
import { resetFactor } from '../lib/network/users/two-factor.ts';
import { iso } from '../lib/values/time.ts';

const listed = z.object({
  domain: z.string(),
  user: z.string(),
  started: time,
  until: time.describe('When it ends unless the device is heard from.'),
});
export type ListedSession = z.infer<typeof listed>;

export function adminSessionRoutes(network: Network): Route[] {
  const { store, plan } = network;
  return [
    route({
      method: 'GET',
      path: '/api/session',
      summary: 'List two-factor sessions.',
      parameters: {},
      reply: z.object({ sessions: z.array(listed) }),
      handle: async () => ({
        sessions: (await listSessions(store.db)).map(({ domain, user, sessionStarted, sessionUntil }) => ({
          domain,
          user,
          started: iso(sessionStarted ?? 0),
          until: iso(sessionUntil ?? 0),
        })),
      }),
    }),
    route({
      method: 'DELETE',
      path: '/api/session',
      summary: "End a device's session.",
      parameters: field.whichPeer,
      reply: z.object({ pending }),
      handle: async (ref, actor) => ({
        pending: (await endSession(store, actor, await findPeer(store.db, actor, plan.tld, ref))).pending,
      }),
    }),
    route({
      method: 'DELETE',
      path: '/api/totp',
      summary: "Reset a user's two-factor, so that they can enrol again.",
      parameters: { user: field.user },
      reply: z.object({ pending }),
      handle: async ({ user }, actor) => ({ pending: (await resetFactor(network, actor, user)).pending }),
    }),
  ];
}
