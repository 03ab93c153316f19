import type { Express } from 'express';
import { createApp, readAddress, readBody } from '../lib/http/app.ts';
import type { PeerViews } from '../lib/http/peer-view.ts';
import { limitRate } from '../lib/http/rate-limit.ts';
import { openRouter } from '../lib/http/router.ts';
import type { Network } from '../lib/network/network.ts';
import { type EnrolParts, enrolRoutes } from './enrol.ts';
import { acceptInviteRoutes } from './invite.ts';

const REQUESTS_PER_MINUTE = 30;

/** What the internet can reach. A token is the only credential here, and a source address means nothing. */
export function publicApp(network: Network, views: PeerViews, enrol: EnrolParts): Express {
  return createApp(network.store, [
    readAddress,
    limitRate(REQUESTS_PER_MINUTE),
    readBody,
    openRouter([...acceptInviteRoutes(network, views), ...enrolRoutes(network, enrol)]),
  ]);
}
