// Our NAT: from the standard ports to the daemons' own, the two-factor portal, and masquerading.
import { SERVICES, STANDARD_PORTS } from '../values/daemon-ports.ts';
import { formatEndpoint } from '../values/endpoint.ts';
import type { FirewallPlan } from './plan.ts';
import { block, both, lacksSession, ofFamily, when } from './syntax.ts';

/** The first NAT chain that claims a connection keeps it, so ours come before Docker's and everyone else's (-100). */
const AHEAD_OF_OTHERS = -110;

export const LOOPBACK_CHAIN = 'loopback';

export function renderRedirects({
  interfaceName,
  own,
  ports,
  preferredPorts,
  loopbackDns,
  sessionFree,
}: FirewallPlan): string[] {
  const tunnel = `"${interfaceName}"`;
  // A daemon of ours that had to take its standard port is redirected to itself, which keeps other NAT rules off that port.
  const toDaemons = both((family) =>
    ofFamily(own, family).flatMap((host) =>
      SERVICES.filter(([name]) => preferredPorts[name] !== STANDARD_PORTS[name]).map(
        ([name, protocol]) =>
          `${family.ip} daddr ${host} ${protocol} dport ${STANDARD_PORTS[name]} dnat ${family.ip} to ${formatEndpoint({ host, port: ports[name] })}`,
      ),
    ),
  );
  const toPortal = both((family) =>
    ofFamily(own, family).map(
      (host) =>
        `tcp dport 80 ${lacksSession(`${family.ip} saddr`, family.suffix)} dnat ${family.ip} to ${formatEndpoint({ host, port: ports.http })}`,
    ),
  );
  return [
    block('chain arriving', [
      `type nat hook prerouting priority ${AHEAD_OF_OTHERS};`,
      `iifname != ${tunnel} accept`,
      ...toDaemons,
      ...when(sessionFree, toPortal),
    ]),
    block(
      `chain ${LOOPBACK_CHAIN}`,
      when(loopbackDns, [
        `ip daddr 127.0.0.1 meta l4proto { tcp, udp } th dport 53 dnat ip to 127.0.0.1:${loopbackDns}`,
      ]),
    ),
    block('chain from_host', [
      `type nat hook output priority ${AHEAD_OF_OTHERS};`,
      ...toDaemons,
      `jump ${LOOPBACK_CHAIN}`,
    ]),
    block('chain nat', [
      'type nat hook postrouting priority srcnat;',
      `iifname ${tunnel} oifname != ${tunnel} masquerade`,
      // A device's config has no route back to the LAN, and another server takes only our addresses from us.
      ...both(
        ({ ip, suffix }) =>
          `oifname ${tunnel} iifname != ${tunnel} ${ip} saddr @callers${suffix} ${ip} saddr != @inside${suffix} masquerade`,
      ),
    ]),
  ];
}
