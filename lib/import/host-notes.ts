// What changes for the host's other roles when Wiretown takes the tunnel over, and how to get each back.
import type { Listener } from '../host/networking.ts';
import type { HostSettings } from '../host/settings.ts';
import {
  addressesOf,
  type Cidr,
  contains,
  formatAddress,
  formatCidr,
  isPrivate,
  overlaps,
  parseAddress,
  parseCidr,
} from '../values/address.ts';
import { distinct } from '../values/batches.ts';
import { commandsOf, egressRule, namesInterface, natIn, type OldTunnel, portForwards } from './nat-rules.ts';
import { readNearby } from './nearby-files.ts';
import type { OldHost } from './old-host.ts';
import { parsePlaced, type Source } from './source.ts';

export interface Takeover {
  source: Source;
  host: OldHost;
  tunnel: OldTunnel;
  /** The scripts that the hooks call, by path. */
  scripts: Map<string, string>;
}

/** The network that the import makes. */
export interface NewTunnel {
  ranges: Cidr[];
  server: { ipv4: string; ipv6: string | null };
  interfaceName: string;
  devices: { domain: string; ipv4: string }[];
  settings: HostSettings;
}

const CONTAINER_LINKS = /^(docker|br-[\da-f]{12}|veth|virbr|cni|podman|lxcbr|lxdbr|flannel|tailscale)/;
const EVERY_ADDRESS = ['*', '0.0.0.0', '::'];

const isBehindPeer = ({ peers }: Source, address: string): boolean =>
  peers.some(({ allowedIps }) =>
    allowedIps.some(({ range }) => range.prefix > 1 && contains(range, parseAddress(address))),
  );

/** The absolute paths that hooks run, directly or through a shell, or hand to nft or iptables-restore. */
const scriptsNamedBy = (hooks: string[]): string[] =>
  distinct(hooks.flatMap(commandsOf).flatMap((command) => command.match(/(?<=^|[ <"'])\/[\w./%-]+/g) ?? []))
    .filter((path) => !/^\/(usr\/)?s?bin\/|^\/(proc|sys|dev)\//.test(path))
    .slice(0, 20);

export function takeoverOf(source: Source, host: OldHost, interfaceName: string): Takeover {
  const paths = scriptsNamedBy(source.hooks ?? []).map((path) => path.replaceAll('%i', interfaceName));
  // A source with no IPv4 address is refused later, and no rule names this range meanwhile.
  const range = source.addresses.find((own) => own.range.family === 4)?.range ?? parseCidr('0.0.0.0/32');
  const around = range.prefix > 29 ? parseCidr(`${formatAddress(range)}/24`) : range;
  return {
    source,
    host,
    tunnel: { range: around, interfaceName },
    scripts: new Map(paths.map((path) => [path, readNearby(path) ?? ''])),
  };
}

/** Where the old server's NAT rule is, if it had one. */
export function findNat({ source, host, tunnel, scripts }: Takeover): string | undefined {
  if (source.nat) return source.nat;
  for (const [path, text] of scripts) if (natIn(text.replace(/#.*/g, ''))) return path;
  for (const { where, text } of host.firewalls) {
    const rule = egressRule(text, tunnel);
    if (rule) return `"${rule}" in ${where}`;
  }
  return undefined;
}

/** A tool that runs in a container has no interface on the host. All that shows of it is its published port. */
export const oldContainer = ({ source, host }: Takeover, wanted: number): Listener | undefined =>
  source.tool &&
  host.listeners.find(
    ({ protocol, port, owner }) =>
      protocol === 'udp' && port === wanted && /^(docker-proxy|conmon|rootlessport) /.test(owner),
  );

/** Resolvers that egress does not reach: those that devices' configs name, and Algo's, on an address of loopback. */
export function privateResolvers({ source, host }: Takeover, ranges: Cidr[]): string[] {
  const onLoopback = host.addresses
    .filter(({ device }) => device === 'lo')
    .map(({ cidr }) => parsePlaced(cidr).address)
    .filter((own) => host.listeners.some(({ address, port }) => port === 53 && address === own));
  return distinct(source.resolvers ?? onLoopback).filter(
    (address) =>
      isPrivate(parseCidr(address)) &&
      !isBehindPeer(source, address) &&
      !ranges.some((range) => contains(range, parseAddress(address))),
  );
}

function lanNotes({ host, tunnel }: Takeover, { ranges }: NewTunnel): string[] {
  const lans = distinct(
    host.addresses
      .filter(({ device }) => !['lo', tunnel.interfaceName].includes(device) && !CONTAINER_LINKS.test(device))
      .map(({ cidr }) => parseCidr(cidr))
      .filter((lan) => isPrivate(lan) && lan.prefix < (lan.family === 4 ? 32 : 128))
      .filter((lan) => ranges.some(({ family }) => family === lan.family))
      .filter((lan) => !ranges.some((range) => overlaps(range, lan)))
      .map(formatCidr),
  );
  const name = lans.length > 0 ? `the server's LAN (${lans.join(', ')})` : "a LAN of the server's";
  const rules = (words: (lan: string) => string): string =>
    (lans.length > 0 ? lans : ['RANGE']).map((lan) => `wiretown rule add ${words(lan)}`).join('; ');
  return [
    `Devices cannot reach ${name}, or other private ranges, without a rule. To allow it, once Wiretown is up, run: ${rules((lan) => `everyone ${lan}`)}`,
    `Hosts on ${name} cannot call devices without a rule. To allow it, run: ${rules((lan) => `${lans.length > 0 ? '' : 'lan:'}${lan} everyone`)}`,
  ];
}

function forwardNotes({ source, host, scripts }: Takeover, { devices }: NewTunnel): string[] {
  const texts = [...(source.hooks ?? []), ...scripts.values(), ...host.firewalls.map(({ text }) => text)];
  const forwards = texts.flatMap((text) => portForwards(text));
  return distinct(
    forwards.flatMap(({ protocol, address, port }) => {
      const device =
        devices.find(({ ipv4 }) => ipv4 === address)?.domain ?? (isBehindPeer(source, address) && address);
      if (!device) return [];
      const service = `${protocol ? ` --protocol ${protocol}` : ''}${port ? ` --port ${port}` : ''}`;
      return `A port of this host was forwarded to ${device}. To keep that, have the DNAT rule in the host's own firewall, not in a hook, and run: wiretown rule add lan:0.0.0.0/0 ${device}${service}`;
    }),
  );
}

function listenerNotes({ source, host }: Takeover, { server, settings }: NewTunnel): string[] {
  // wagon's BIND and nginx are what Wiretown replaces.
  if (source.records) return [];
  const own = addressesOf(server);
  const at = (...ports: number[]): Listener[] =>
    host.listeners.filter(
      ({ address, port }) => ports.includes(port) && [...EVERY_ADDRESS, ...own].includes(address),
    );
  const [[resolver], [web]] = [at(53), at(80, 443).filter(({ protocol }) => protocol === 'tcp')];
  const notes = [];
  if (resolver && !settings.dns_server)
    notes.push(
      `Wiretown will answer DNS at ${server.ipv4} in place of ${resolver.owner}. To keep that resolver's names and block lists, ` +
        `${own.includes(resolver.address) ? 'have it listen on 127.0.0.1 instead, and ' : ''}run: wiretown settings set forwarders 127.0.0.1`,
    );
  if (web && settings.proxy === 'own')
    notes.push(
      `Ports 80 and 443 of ${server.ipv4} will show Wiretown's pages in place of those of ${web.owner}. Devices can reach that server on another port, or at the host's LAN address with a rule.`,
    );
  return notes;
}

function interfaceNotes({ source, host, tunnel }: Takeover, { interfaceName }: NewTunnel): string[] {
  // Rules in force that came from hooks go with the old interface, and are reported with the hooks.
  const found = host.firewalls.find(
    ({ text, saved }) => (saved || !source.hooks?.length) && namesInterface(text, tunnel),
  );
  if (!found || interfaceName === tunnel.interfaceName) return [];
  return [
    `Rules in ${found.where} name the interface ${tunnel.interfaceName}, and Wiretown's is ${interfaceName}. "wiretown doctor --fix" opens the firewall for it; change the name in any rule that blocks something.`,
  ];
}

export const hostNotes = (takeover: Takeover, tunnel: NewTunnel): string[] =>
  [lanNotes, forwardNotes, listenerNotes, interfaceNotes].flatMap((notes) => notes(takeover, tunnel));
