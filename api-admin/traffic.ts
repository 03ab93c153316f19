import { z } from 'zod';
import * as field from '../lib/http/fields.ts';
import { time } from '../lib/http/peer-view.ts';
import { type Route, route } from '../lib/http/route.ts';
import { findPeer } from '../lib/network/find-peers.ts';
import { busiestPeers, FINE_SPAN, readTraffic, WHOLE_NETWORK } from '../lib/network/history/traffic.ts';
import type { Network } from '../lib/network/network.ts';
import { findSite } from '../lib/network/sites/sites.ts';
import { wholeNumber } from '../lib/values/fields.ts';
import { invalid } from '../lib/values/refusal.ts';
import { DAY, HOUR, iso } from '../lib/values/time.ts';

const bytes = { rx: z.number(), tx: z.number() };
const trafficSchema = z.object({
  periods: z.array(z.object({ start: time, ...bytes })),
  busiest: z
    .array(z.object({ domain: z.string(), ...bytes }))
    .describe('The ten busiest devices of those days.'),
});
export type TrafficView = z.infer<typeof trafficSchema>;

export function trafficRoute({ store, plan }: Network): Route {
  return route({
    method: 'GET',
    path: '/api/traffic',
    summary:
      'Bytes per day (UTC) for the network or one device, or per five minutes for the network or a site.',
    parameters: {
      ...field.whichPeer,
      site: field.label.optional(),
      days: wholeNumber(1, 3650).default(30),
      hours: wholeNumber(1, 48).optional(),
    },
    reply: trafficSchema,
    async handle({ days, hours, site, ...ref }, actor) {
      const peer = site
        ? (await findSite(store.db, site)).gateway
        : (ref.host ?? ref.user)
          ? await findPeer(store.db, actor, plan.tld, ref)
          : undefined;
      if (peer && hours && !site)
        throw invalid('bad_value', 'A device\'s traffic is kept by the day. Use "days".', 'hours');
      const periods = hours
        ? await readTraffic(store.db, peer?.id ?? WHOLE_NETWORK, FINE_SPAN, (hours * HOUR) / FINE_SPAN)
        : await readTraffic(store.db, peer?.id ?? WHOLE_NETWORK, DAY, days);
      return {
        periods: periods.map((period) => ({ ...period, start: iso(period.start) })),
        busiest: peer ? [] : await busiestPeers(store.db, hours ? Math.ceil(hours / 24) : days),
      };
    },
  });
}
