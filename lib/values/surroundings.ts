// What lies around a server outside its tunnel, worked out from its addresses and routes.
import { type Cidr, covers, formatCidr, parseCidr, subtract } from './address.ts';

/** A route as `ip -json route` prints it. */
export interface IpRoute extends NextHop {
  dst: string;
  type?: string;
  table?: string;
  metric?: number;
  nexthops?: NextHop[];
}

interface NextHop {
  dev?: string;
  gateway?: string;
  /** A gateway of the other family. */
  via?: { host: string };
}

export interface Surroundings {
  /** The addresses at which the server itself answers. */
  addresses: Cidr[];
  /** Those addresses, its gateways, and all that it reaches without a gateway. */
  lan: Cidr[];
  /** The ranges that its main table sends somewhere other than the tunnel. */
  routedOutside: Cidr[];
}

export const NO_SURROUNDINGS: Surroundings = { addresses: [], lan: [], routedOutside: [] };

/** A wider route without a gateway, such as a VPN client's 0.0.0.0/1 or 2000::/3, is the way to the internet. */
const WIDEST_LAN = { 4: 8, 6: 16 };

const hopsOf = (route: IpRoute): NextHop[] => route.nexthops ?? [route];
const gatewayOf = ({ gateway, via }: NextHop): string | undefined => gateway ?? via?.host;

const rangesOf = (routes: IpRoute[]): Cidr[] =>
  routes
    .filter(({ dst }) => dst !== 'default')
    .map(({ dst }) => parseCidr(dst))
    .filter(({ family, prefix }) => prefix >= WIDEST_LAN[family]);

/** `routes` are those of every table, and `subnets` those of the addresses on other interfaces than the tunnel. */
export function surroundingsOf(routes: IpRoute[], subnets: Cidr[], tunnel: string): Surroundings {
  const unicast = routes.filter(({ type }) => type === undefined);
  const outside = unicast.filter(({ dev }) => dev !== tunnel);
  const tunnelMetrics = new Map(
    unicast.filter(({ dev, table }) => dev === tunnel && !table).map(({ dst, metric = 0 }) => [dst, metric]),
  );
  const addresses = rangesOf(routes.filter(({ type }) => type === 'local'));
  const onLink = rangesOf(outside.filter((route) => hopsOf(route).some((hop) => !gatewayOf(hop))));
  const gateways = new Set(outside.flatMap(hopsOf).flatMap((hop) => gatewayOf(hop) ?? []));
  return {
    addresses,
    lan: [...addresses, ...subnets, ...onLink, ...[...gateways].map(parseCidr)],
    routedOutside: rangesOf(
      outside.filter(
        ({ dst, table, metric = 0 }) => !table && metric <= (tunnelMetrics.get(dst) ?? Infinity),
      ),
    ),
  };
}

/** What is left to a route beside others: the narrower route wins. */
export function withoutNarrower(range: Cidr, others: Cidr[]): Cidr[] {
  return subtract(
    range,
    others.filter((other) => covers(range, other)),
  );
}

/** The parts of a range behind a peer that the server really sends into the tunnel. */
export const partsInTunnel = (range: string, { addresses, routedOutside }: Surroundings): string[] =>
  withoutNarrower(parseCidr(range), [...addresses, ...routedOutside]).map(formatCidr);

/** In order, and without those that lie in another, so that the list changes only when what it covers does. */
export function outermost(ranges: Cidr[]): Cidr[] {
  const kept: Cidr[] = [];
  for (const range of ranges.toSorted(
    (a, b) => a.family - b.family || Number(a.value - b.value) || a.prefix - b.prefix,
  )) {
    const last = kept.at(-1);
    if (!last || !covers(last, range)) kept.push(range);
  }
  return kept;
}
