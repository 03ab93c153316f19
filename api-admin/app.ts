import { type Express, type RequestHandler, Router } from 'express';
import { configRoute } from '../api-user/config.ts';
import { directoryRoute } from '../api-user/directory.ts';
import { recordRoutes, type WhyNotServed } from '../api-user/record.ts';
import { sslRoutes } from '../api-user/ssl.ts';
import type { Home } from '../lib/host/home.ts';
import { createApp, readAddress, readBody } from '../lib/http/app.ts';
import { actorGuard, checkHost, checkOrigin, identifyCaller } from '../lib/http/caller.ts';
import { withOpenApi } from '../lib/http/openapi.ts';
import type { PeerViews } from '../lib/http/peer-view.ts';
import { limitRate } from '../lib/http/rate-limit.ts';
import { routerFor } from '../lib/http/router.ts';
import { ROOT, sessionRequired } from '../lib/network/actor.ts';
import type { Network } from '../lib/network/network.ts';
import type { Status } from '../lib/observe/health/status.ts';
import type { Cidr } from '../lib/values/address.ts';
import { forbidden } from '../lib/values/refusal.ts';
import type { Surroundings } from '../lib/values/surroundings.ts';
import { activityRoute } from './activity.ts';
import { alertRoute } from './alert.ts';
import { auditRoute } from './audit.ts';
import { caRoutes } from './ca.ts';
import { groupRoutes } from './group.ts';
import { healthRoutes } from './health.ts';
import { inviteRoutes } from './invite.ts';
import { metricsRoute } from './metrics.ts';
import { adminPeerRoutes } from './peer.ts';
import { ruleRoutes } from './rule.ts';
import { serverRoutes } from './server.ts';
import { adminSessionRoutes } from './session.ts';
import { settingsRoutes } from './settings.ts';
import { siteRoutes } from './site.ts';
import { trafficRoute } from './traffic.ts';
import { userRoutes } from './user.ts';

const REQUESTS_PER_MINUTE = 60_000;

export interface AdminParts {
  network: Network;
  views: PeerViews;
  home: Home;
  status: () => Promise<Status>;
  inviteOrigin: () => string | undefined;
  surroundings: () => Promise<Surroundings>;
  /** The host's routes that do not lead into the tunnel. */
  hostRoutes: () => Promise<Cidr[]>;
  agentChecksum: () => string;
  whyNotServed: WhyNotServed;
  settle: () => Promise<string[]>;
  trustClock: () => Promise<number>;
}

/** The one gate: nothing behind it is reached by any other device. */
const adminsOnly: RequestHandler = (_request, { locals }, next) => {
  if (locals.actor?.lacks && locals.actor.peer?.role === 'admin') throw sessionRequired();
  if (locals.actor?.role !== 'admin')
    throw forbidden('not_admin', 'Only an admin device can use the admin API.');
  locals.actor = { ...locals.actor, everyone: true };
  next();
};

const asRoot: RequestHandler = (_request, { locals }, next) => {
  locals.actor = ROOT;
  next();
};

/** The same calls twice: for admin devices through nginx, and for root through the control socket. */
export function adminApps(parts: AdminParts): { admin: Express; control: Express } {
  const { network, views, home, status, inviteOrigin, surroundings, settle } = parts;
  const { store, server, vault } = network;
  const host = `admin.${server.domain}`;
  const routes = withOpenApi('Wiretown admin API', host, [
    ...adminPeerRoutes(network, views),
    ...userRoutes(network, views),
    ...inviteRoutes(network, inviteOrigin),
    ...recordRoutes(network, parts.whyNotServed),
    ...sslRoutes(network),
    ...caRoutes(network),
    ...ruleRoutes(network, surroundings, parts.hostRoutes),
    ...groupRoutes(store),
    ...siteRoutes(network, parts.hostRoutes, parts.agentChecksum),
    ...serverRoutes(network),
    alertRoute(network),
    ...adminSessionRoutes(network),
    configRoute(network),
    activityRoute(store.db),
    ...settingsRoutes(store, home),
    ...healthRoutes(status),
    directoryRoute(store.db),
    auditRoute(store.db),
    trafficRoute(network),
    metricsRoute(store.db, status),
  ]);
  const router = routerFor(routes, actorGuard(vault));
  return {
    admin: createApp(store, [
      readAddress,
      limitRate(REQUESTS_PER_MINUTE),
      checkHost([host]),
      identifyCaller(store.db),
      adminsOnly,
      checkOrigin(store.db, [host], 'admin_origins'),
      readBody,
      router,
    ]),
    control: createApp(store, [
      asRoot,
      readBody,
      router,
      Router()
        .post('/settle', async (_request, response) => void response.json({ pending: await settle() }))
        .post(
          '/trust-clock',
          async (_request, response) => void response.json({ step: await parts.trustClock() }),
        ),
    ]),
  };
}
