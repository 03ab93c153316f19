import type { RequestHandler } from 'express';
import { type Actor, identify, sessionRequired } from '../network/actor.ts';
import { readSettings } from '../network/settings.ts';
import { checkToken } from '../network/users/page-token.ts';
import type { Db } from '../store/schema.ts';
import type { Vault } from '../store/vault.ts';
import { forbidden } from '../values/refusal.ts';
import type { Guard } from './router.ts';

/** Refuses a page that reached us under a name of its own (DNS rebinding). */
export function checkHost(hosts: string[]): RequestHandler {
  return (request, _response, next) => {
    const host = (request.get('host') ?? '').toLowerCase().replace(/\.?(:\d+)?$/, '');
    if (!hosts.includes(host)) throw forbidden('bad_host', `This server answers only as ${hosts[0]}.`);
    next();
  };
}

/** Every other origin is hostile, members' sites under our TLD included, unless the setting lists it. */
export function checkOrigin(db: Db, hosts: string[], setting: 'origins' | 'admin_origins'): RequestHandler {
  const own = hosts.map((host) => `https://${host}`);
  return async (request, response, next) => {
    const origin = request.get('origin');
    const site = request.get('sec-fetch-site') ?? 'none';
    if (
      origin === undefined
        ? ['none', 'same-origin'].includes(site)
        : own.includes(origin) && site !== 'cross-site'
    )
      return next();
    if (origin === undefined || !(await readSettings(db))[setting].includes(origin)) {
      throw forbidden(
        'bad_origin',
        `Pages of other sites cannot call this API, unless the setting "${setting}" lists them.`,
      );
    }
    response.vary('Origin').set({
      'Access-Control-Allow-Origin': origin,
      'Access-Control-Expose-Headers': 'Content-Disposition, X-Note',
    });
    if (request.method !== 'OPTIONS') return next();
    response
      .set({
        'Access-Control-Allow-Methods': 'GET, POST, PATCH, DELETE',
        'Access-Control-Allow-Headers': 'Content-Type, X-Token',
        'Access-Control-Allow-Private-Network': 'true',
      })
      .sendStatus(204);
  };
}

export function identifyCaller(db: Db): RequestHandler {
  return async (_request, response, next) => {
    response.locals.actor = await identify(db, response.locals.address);
    next();
  };
}

export function actorGuard(vault: Vault): Guard<Actor> {
  return {
    admit(route, { locals: { actor } }) {
      if (!actor) throw forbidden('unknown_device', 'The caller is not known.');
      if ((actor.role === 'site') !== (route.forSites ?? false))
        throw forbidden('site_role', "A site's gateway can only send heartbeats, and nothing else can.");
      if (actor.lacks === 'access' && !route.withoutSession) throw sessionRequired();
      if (actor.role === 'host' && !route.forHosts) {
        throw forbidden(
          'host_role',
          'A device of role "host" can only list itself and get its own certificate.',
        );
      }
      return actor;
    },
    checkToken(actor, token) {
      // Root comes through the control socket, which no web page can reach.
      if (actor.peer && actor.role !== 'site') checkToken(vault, actor.peer, token);
    },
  };
}
