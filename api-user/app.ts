import type { Express } from 'express';
import { createApp, readAddress, readBody } from '../lib/http/app.ts';
import { actorGuard, checkHost, checkOrigin, identifyCaller } from '../lib/http/caller.ts';
import { MemberLimits } from '../lib/http/member-limits.ts';
import { withOpenApi } from '../lib/http/openapi.ts';
import type { PeerViews } from '../lib/http/peer-view.ts';
import { limitRate } from '../lib/http/rate-limit.ts';
import { openRouter, routerFor } from '../lib/http/router.ts';
import type { Network } from '../lib/network/network.ts';
import { acmeRouter } from './acme/router.ts';
import { trustRoutes } from './ca.ts';
import { configRoute } from './config.ts';
import { directoryRoute } from './directory.ts';
import { type EnrolParts, heartbeatRoute } from './enrol.ts';
import { memberPeerRoutes } from './peer.ts';
import { recordRoutes, type WhyNotServed } from './record.ts';
import { memberSessionRoutes } from './session.ts';
import { shareRoutes } from './share.ts';
import { sslRoutes } from './ssl.ts';

const REQUESTS_PER_MINUTE = 6000;

export function memberApp(
  network: Network,
  views: PeerViews,
  enrol: EnrolParts,
  whyNotServed: WhyNotServed,
): Express {
  const { store, server, vault } = network;
  const hosts = [server.domain, server.ipv4, ...(server.ipv6 ? [`[${server.ipv6}]`] : [])];
  const open = trustRoutes(network);
  const routes = [
    ...memberPeerRoutes(network, views),
    ...sslRoutes(network),
    ...recordRoutes(network, whyNotServed),
    ...shareRoutes(network),
    ...memberSessionRoutes(network),
    configRoute(network),
    heartbeatRoute(network, enrol),
    directoryRoute(store.db),
  ];
  const admission = [readAddress, limitRate(REQUESTS_PER_MINUTE), checkHost(hosts), readBody];
  const identity = [identifyCaller(store.db), checkOrigin(store.db, hosts, 'origins')];
  const limits = new MemberLimits(store);
  const acme = acmeRouter(network, [...admission, ...identity, limits.checkAcme], limits.inTurn);
  return createApp(store, [
    acme.router,
    ...admission,
    openRouter(open),
    ...identity,
    routerFor(withOpenApi('Wiretown member API', server.domain, routes, [...open, ...acme.descriptions]), {
      ...actorGuard(vault),
      inTurn: limits.inTurn,
      checkChange: limits.checkChange,
    }),
  ]);
}
