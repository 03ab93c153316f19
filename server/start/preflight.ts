import { hostHasIpv6 } from '../../lib/host/forwarding.ts';
import { hostListeners, hostRoutes } from '../../lib/host/networking.ts';
import { isInstalled } from '../../lib/host/run.ts';
import { type HostSettings, listenPortOf } from '../../lib/host/settings.ts';
import type { Plan } from '../../lib/network/address-plan.ts';
import { formatCidr, overlaps } from '../../lib/values/address.ts';
import { readLink } from '../../lib/wireguard/link.ts';
import { interfacesWithKey, isOurs, readDump } from '../../lib/wireguard/peers.ts';
import { runsNamed } from '../host/dns-source.ts';

const PACKAGES = {
  wg: 'wireguard-tools',
  named: 'bind9',
  nginx: 'nginx',
  nft: 'nftables',
  conntrack: 'conntrack',
  ip: 'iproute2',
  ss: 'iproute2',
};

export function checkTools(settings: HostSettings): void {
  const unneeded = [
    ...(settings.proxy === 'external' ? ['nginx'] : []),
    ...(runsNamed(settings, '') ? [] : ['named']),
  ];
  const absent = Object.entries(PACKAGES).filter(
    ([command]) => !unneeded.includes(command) && !isInstalled(command),
  );
  if (absent.length === 0) return;
  throw new Error(
    `Not installed: ${absent.map(([command]) => command).join(', ')}. Install the packages ${[...new Set(absent.map(([, name]) => name))].join(' ')} (those are Debian's names).`,
  );
}

export interface Claim {
  interfaceName: string;
  settings: HostSettings;
  plan: Pick<Plan, 'ipv4' | 'ipv6'>;
  /** `port` is the endpoint's. */
  server: { ipv4: string; ipv6: string | null; port: number; pubkey?: string };
  /** Whether the network is still to be made, so that flags can still avoid a clash. */
  isNew: boolean;
  /** Set during an import, when the old server may still run with the same key, ranges and port. */
  movingIn?: boolean;
}

async function checkInterface({ interfaceName, server, plan, isNew, movingIn }: Claim): Promise<void> {
  if (plan.ipv6 && !hostHasIpv6()) {
    throw new Error(
      `IPv6 is turned off on this host. Turn it on (net.ipv6.conf.default.disable_ipv6=0)${isNew && !movingIn ? ', or add --no-ipv6' : ''}.`,
    );
  }
  if ((await readLink(interfaceName)) && !(await isOurs(interfaceName, server.pubkey))) {
    throw new Error(
      `An interface named ${interfaceName} exists and is not this network's. Remove it${isNew ? ', or choose another name with --tld' : ''}.`,
    );
  }
}

async function checkRoutes({ plan, isNew, movingIn }: Claim, ownInterfaces: string[]): Promise<void> {
  for (const { range, device, onLink, inMainTable } of await hostRoutes()) {
    const ours = [plan.ipv4, plan.ipv6].find((candidate) => candidate && overlaps(candidate, range));
    if (!ours || ownInterfaces.includes(device)) continue;
    // The longer prefix wins, so the tunnel works inside a wider route. Only a new network keeps clear of a LAN.
    if (inMainTable && range.prefix < ours.prefix && !(onLink && isNew && !movingIn)) continue;
    const remedy =
      isNew && !movingIn
        ? 'Choose another range with --net, such as --net 172.29.0.0/16.'
        : 'If that is the WireGuard interface that you imported, take it down first (wg-quick down). Otherwise remove that route, or move what uses it to another range.';
    throw new Error(
      `The network ${formatCidr(ours)} overlaps this host's route to ${formatCidr(range)} on ${device}. ${remedy}`,
    );
  }
}

async function checkPorts(
  { settings, server, isNew, movingIn }: Claim,
  ownInterfaces: string[],
): Promise<void> {
  const listeners = await hostListeners();
  const wanted = listenPortOf(settings, server);
  const taken = listeners.find(({ protocol, port }) => protocol === 'udp' && port === wanted);
  const ownPorts = await Promise.all(ownInterfaces.map(async (name) => (await readDump(name)).port));
  if (taken && !ownPorts.includes(wanted)) {
    const caveat = isNew && !movingIn ? '' : " (every device's config would then need the new port)";
    const remedy = settings.listen_port ? '--listen-port PORT' : `--endpoint HOST:PORT${caveat}`;
    throw new Error(
      `UDP port ${wanted} is taken by ${taken.owner}. Stop that, or choose another port with ${remedy}.`,
    );
  }
}

/** All that must hold before the network can start on this host. */
export async function checkHost(claim: Claim): Promise<void> {
  const { interfaceName, server, movingIn } = claim;
  await checkInterface(claim);
  const ownInterfaces = [
    ...((await readLink(interfaceName)) ? [interfaceName] : []),
    ...(movingIn && server.pubkey ? await interfacesWithKey(server.pubkey) : []),
  ];
  await checkRoutes(claim, ownInterfaces);
  await checkPorts(claim, ownInterfaces);
}
