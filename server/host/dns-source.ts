import { networkInterfaces } from 'node:os';
import { ownTsigKey } from '../../lib/converge/dns/named.ts';
import { DnsClient } from '../../lib/dns/client.ts';
import { parseKeyFile } from '../../lib/dns/key-file.ts';
import { readInput } from '../../lib/host/files.ts';
import type { HostSettings } from '../../lib/host/settings.ts';
import { zonesOf } from '../../lib/network/names/host-records.ts';
import type { Network } from '../../lib/network/network.ts';
import { type Endpoint, parseEndpoint } from '../../lib/values/endpoint.ts';
import { messageOf } from '../../lib/values/refusal.ts';
import { decodeText } from '../../lib/values/text.ts';

export const outsideDns = ({ dns_server }: HostSettings): Endpoint | undefined =>
  dns_server ? parseEndpoint(dns_server, 53) : undefined;

/** Devices ask the tunnel's address. Unless an outside BIND on this very host answers there, ours runs, if only to pass queries on. */
export function runsNamed(settings: HostSettings, ownAddress: string): boolean {
  const outside = outsideDns(settings);
  const local = [
    ownAddress,
    ...Object.values(networkInterfaces()).flatMap((addresses = []) =>
      addresses.map(({ address }) => address),
    ),
  ];
  return (
    !outside || outside.port !== 53 || !(local.includes(outside.host) || outside.host.startsWith('127.'))
  );
}

/** A client for the DNS server that takes our updates. `zones` is left out if that server keeps all of our zones. */
export function connectDns(
  network: Network,
  settings: HostSettings,
  loopbackPort: number,
): { client: DnsClient; zones?: string[] } {
  const outside = outsideDns(settings);
  if (!outside)
    return {
      client: new DnsClient({ host: '127.0.0.1', port: loopbackPort }, ownTsigKey(network)),
    };
  try {
    if (!settings.dns_key_file) throw new Error('dns_server needs it.');
    const key = parseKeyFile(decodeText(readInput(settings.dns_key_file, 65_536)));
    return {
      client: new DnsClient(outside, key),
      zones: settings.dns_zones.length > 0 ? settings.dns_zones : zonesOf(network.plan),
    };
  } catch (error) {
    throw new Error(`dns_key_file: ${messageOf(error)}`, { cause: error });
  }
}
