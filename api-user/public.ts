import type { Express } from 'express';
import { createApp, readAddress, readBody } from '../lib/http/app.ts';
import { limitRate } from '../lib/http/rate-limit.ts';
import type { Route } from '../lib/http/route.ts';
import { openRouter } from '../lib/http/router.ts';
import type { Network } from '../lib/network/network.ts';

const REQUESTS_PER_MINUTE = 30;

/** What the internet can reach. A token is the only credential here, and a source address means nothing. */
export function publicApp({ store }: Network, routes: Route<string>[]): Express {
  return createApp(store, [readAddress, limitRate(REQUESTS_PER_MINUTE), readBody, openRouter(routes)]);
}
