// Which ports our BIND and nginx listen on.
import { join } from 'node:path';
import { readIfPresent, writeAtomically } from '../../lib/host/files.ts';
import { hostListeners } from '../../lib/host/networking.ts';
import { livingDaemon } from '../../lib/host/processes.ts';
import { type HostSettings, listenPortOf } from '../../lib/host/settings.ts';
import { addressesOf } from '../../lib/values/address.ts';
import {
  type DaemonPorts,
  LOOPBACK_DNS_PORT,
  PRIVATE_PORTS,
  STANDARD_PORTS,
} from '../../lib/values/daemon-ports.ts';
import { parseEndpoint } from '../../lib/values/endpoint.ts';
import { runsNamed } from './dns-source.ts';

export interface PortChoice {
  ports: DaemonPorts;
  /**
   * The ports that we would have chosen. They differ from `ports` only if another firewall has made us take standard
   * ports.
   */
  preferredPorts: DaemonPorts;
  /** Updates go to BIND over loopback, so that they work while the tunnel is down. */
  loopbackPort: number;
}

const fileIn = (runtime: string): string => join(runtime, 'ports.json');

/** What the last start chose. */
export function readPortChoice(runtime: string): PortChoice | undefined {
  const text = readIfPresent(fileIn(runtime));
  return text ? (JSON.parse(text) as PortChoice) : undefined;
}

export function savePortChoice(runtime: string, choice: PortChoice): void {
  writeAtomically(fileIn(runtime), JSON.stringify(choice));
}

/** Returns a function that says whether one of our daemons could listen on a port. */
export async function surveyPorts(
  settings: HostSettings,
  server: { ipv4: string; ipv6: string | null; port: number },
  runtime?: string,
): Promise<(port: number) => boolean> {
  const inTheWay = ['*', '0.0.0.0', '::', '127.0.0.1', ...addressesOf(server)];
  const earlier = runtime && livingDaemon(runtime, 'named') ? readPortChoice(runtime) : undefined;
  const taken = [
    ...(await hostListeners())
      .filter(({ address }) => inTheWay.includes(address))
      .map(({ port }) => port)
      .filter((port) => port !== earlier?.ports.dns && port !== earlier?.loopbackPort),
    listenPortOf(settings, server),
    settings.public_port,
    ...[settings.api_listen, settings.admin_listen].filter(Boolean).map((at) => parseEndpoint(at).port),
  ];
  return (port) => !taken.includes(port);
}

/** A daemon of the operator's own stays on its standard port. */
export function privatePorts(
  settings: HostSettings,
  ownAddress: string,
  isFree: (port: number) => boolean,
): PortChoice {
  const firstFree = (port: number): number => (isFree(port) ? port : firstFree(port + 1));
  const loopbackPort = firstFree(LOOPBACK_DNS_PORT);
  const ports = {
    ...STANDARD_PORTS,
    ...(runsNamed(settings, ownAddress) && { dns: firstFree(PRIVATE_PORTS.dns) }),
    ...(settings.proxy === 'own' && {
      http: firstFree(PRIVATE_PORTS.http),
      https: firstFree(PRIVATE_PORTS.https),
    }),
  };
  return { ports, preferredPorts: ports, loopbackPort };
}
