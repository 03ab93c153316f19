import { z } from 'zod';
import { pending, time } from '../lib/http/peer-view.ts';
import { type Route, route } from '../lib/http/route.ts';
import { hasSession, type Peer } from '../lib/network/actor.ts';
import { readPeer } from '../lib/network/find-peers.ts';
import type { Network } from '../lib/network/network.ts';
import { readSettings } from '../lib/network/settings.ts';
import { endSession } from '../lib/network/users/sessions.ts';
import { enrol, readFactor, verify } from '../lib/network/users/two-factor.ts';
import type { Db } from '../lib/store/schema.ts';
import { iso, SECOND } from '../lib/values/time.ts';

export const sessionSchema = z.object({
  mode: z.enum(['off', 'admins', 'required']),
  enrolled: z.boolean(),
  active: z.boolean(),
  needed: z.boolean().describe('Whether this device lacks something until it gives a code.'),
  expires: time.nullable().describe('When the session ends at the latest.'),
});
export type SessionView = z.infer<typeof sessionSchema>;

export async function viewSession(db: Db, peer: Peer): Promise<SessionView> {
  const { totp: mode, session_life } = await readSettings(db);
  const active = hasSession(peer);
  return {
    mode,
    enrolled: (await readFactor(db, peer.user))?.confirmed === 1,
    active,
    needed: !active && (mode === 'required' ? !peer.exempt : mode === 'admins' && peer.role === 'admin'),
    expires: active ? iso((peer.sessionStarted ?? 0) + session_life * SECOND) : null,
  };
}

export function memberSessionRoutes(network: Network): Route[] {
  const { store } = network;
  const current = async ({ id }: Peer): Promise<SessionView> =>
    viewSession(store.db, await readPeer(store.db, id));
  const common = { path: '/api/session', forHosts: true, withoutSession: true } as const;
  return [
    route({
      method: 'POST',
      path: '/api/totp',
      summary: "Make your user's two-factor secret. The first right code confirms it.",
      parameters: {},
      reply: z.object({ secret: z.string(), uri: z.string() }),
      withoutSession: true,
      handle: (_values, actor) => enrol(network, actor, actor.peer!),
    }),
    route({
      ...common,
      method: 'GET',
      summary: "This device's two-factor session.",
      parameters: {},
      reply: sessionSchema,
      handle: (_values, actor) => current(actor.peer!),
    }),
    route({
      ...common,
      method: 'POST',
      summary: 'Start a session with a code from the app, or a recovery code.',
      parameters: { code: z.union([z.string().max(100), z.number()]) },
      reply: sessionSchema.extend({
        recoveryCodes: z.array(z.string()).optional().describe('Only when this confirms the enrolment.'),
        pending,
      }),
      async handle({ code }, actor) {
        const { value, pending } = await verify(
          network,
          actor,
          actor.peer!,
          typeof code === 'number' ? String(code).padStart(6, '0') : code,
        );
        return { ...(await current(actor.peer!)), recoveryCodes: value, pending };
      },
    }),
    route({
      ...common,
      method: 'DELETE',
      summary: "End this device's session.",
      parameters: {},
      reply: sessionSchema.extend({ pending }),
      async handle(_values, actor) {
        const { pending } = await endSession(store, actor, actor.peer!);
        return { ...(await current(actor.peer!)), pending };
      },
    }),
  ];
}
