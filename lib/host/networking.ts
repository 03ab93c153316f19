import { isIP } from 'node:net';
import { type Cidr, formatAddress, isPrivate, parseAddress, parseCidr } from '../values/address.ts';
import { type IpRoute, type Surroundings, surroundingsOf } from '../values/surroundings.ts';
import { readIfPresent } from './files.ts';
import { run } from './run.ts';

export interface Route {
  range: Cidr;
  device: string;
  /** Whether its addresses are reached directly, without a gateway. */
  onLink: boolean;
  /** Routes in other tables are chosen by rules, whatever their length. */
  inMainTable: boolean;
}

async function ipRoutes(): Promise<IpRoute[]> {
  const outputs = await Promise.all(
    ['-4', '-6'].map((family) => run('ip', [family, '-json', 'route', 'show', 'table', 'all'])),
  );
  return outputs.flatMap((output) => JSON.parse(output || '[]') as IpRoute[]);
}

/** The host's routes to particular places. Defaults are left out, and so are the half-defaults that VPN clients add. */
export async function hostRoutes(): Promise<Route[]> {
  return (await ipRoutes())
    .filter(
      (route) => route.dst !== 'default' && !['broadcast', 'multicast', 'anycast'].includes(route.type ?? ''),
    )
    .map((route) => ({
      range: parseCidr(route.dst),
      device: route.dev ?? route.type ?? 'no device',
      onLink: route.dev !== undefined && !route.gateway && !route.via && !route.type,
      inMainTable: route.table === undefined,
    }))
    .filter((route) => route.range.prefix > 1);
}

/** The address that peers most likely reach this host at: public before private, then by default route, IPv4 first. */
export async function outwardAddress(
  tunnel?: string,
): Promise<{ address: string; device?: string } | undefined> {
  const outward = (await ipRoutes()).filter((route) => route.dst === 'default').map((route) => route.dev);
  const links = JSON.parse(await run('ip', ['-json', 'address', 'show', 'up'])) as {
    ifname?: string;
    addr_info?: { local?: string; scope?: string; temporary?: boolean }[];
  }[];
  const rank = (address: string, device?: string): number =>
    (isPrivate(parseCidr(address)) ? 4 : 0) +
    (isIP(address) === 6 ? 5 : 0) +
    (outward.includes(device) ? 0 : 2);
  return links
    .filter(({ ifname }) => ifname !== tunnel)
    .flatMap(({ ifname, addr_info = [] }) =>
      addr_info.flatMap(({ local, scope, temporary }) =>
        local && scope === 'global' && !temporary
          ? [{ address: local, device: ifname, rank: rank(local, ifname) }]
          : [],
      ),
    )
    .sort((a, b) => a.rank - b.rank)[0];
}

/** The ranges that the host routes anywhere but into the tunnel. */
export const routesBeside = async (tunnel: string): Promise<Cidr[]> =>
  (await hostRoutes()).filter(({ device }) => device !== tunnel).map(({ range }) => range);

export interface Listener {
  protocol: string;
  /** An address, or `*` for every address of both families. */
  address: string;
  port: number;
  owner: string;
}

export async function hostListeners(): Promise<Listener[]> {
  const lines = (
    await run('ss', ['--no-header', '--listening', '--numeric', '--tcp', '--udp', '--processes'])
  ).split('\n');
  return lines.flatMap((line) => {
    const [protocol, , , , local = ''] = line.trim().split(/\s+/);
    const [, host, port] = /^\[?(.*?)\]?(?:%[^:\]]+)?\]?:(\d+)$/.exec(local) ?? [];
    const owners = [...line.matchAll(/\("(.*?)",pid=(\d+)/g)].map(([, name, pid]) => `${name} (pid ${pid})`);
    if (!protocol || !host) return [];
    return [
      {
        protocol,
        address: host,
        port: Number(port),
        owner: owners.at(-1) ?? 'the kernel (perhaps another WireGuard interface)',
      },
    ];
  });
}

export function hostResolvers(): string[] {
  return [
    ...(readIfPresent('/etc/resolv.conf') ?? '').matchAll(/^\s*nameserver\s+([\da-f.:]+)(?=\s|$)/gim),
  ].flatMap(([, address = '']) => (isIP(address) ? [formatAddress(parseAddress(address))] : []));
}

export async function readSurroundings(tunnel: string): Promise<Surroundings> {
  const [routes, listing] = await Promise.all([ipRoutes(), run('ip', ['-json', 'address', 'show'])]);
  const links = JSON.parse(listing) as {
    ifname: string;
    addr_info: { local: string; prefixlen: number }[];
  }[];
  const subnets = links
    .filter(({ ifname }) => ifname !== tunnel)
    .flatMap(({ addr_info }) => addr_info.map(({ local, prefixlen }) => parseCidr(`${local}/${prefixlen}`)));
  return surroundingsOf(routes, subnets, tunnel);
}
