// What the host did for the old server apart from its config: NAT, port forwards, a resolver, a LAN.
import { networkInterfaces } from 'node:os';
import { hostListeners, type Listener } from '../host/networking.ts';
import { attempt, isInstalled } from '../host/run.ts';
import { listNearby, readNearby } from './nearby-files.ts';

export interface OldHost {
  /** Firewall rules, in force or saved, each with words for where it was found. */
  firewalls: { where: string; text: string; saved: boolean }[];
  /** False if the rules in force could not be listed, which takes root. */
  sawLiveRules: boolean;
  listeners: Listener[];
  /** Each address of the host, as ADDRESS/PREFIX. */
  addresses: { device: string; cidr: string }[];
}

const LISTINGS = [
  ['iptables-nft-save'],
  ['iptables-legacy-save'],
  ['iptables-save'],
  ['nft', 'list', 'ruleset'],
];

/** The old tool may be stopped, or the host freshly booted, so what would be loaded counts too. */
const savedRuleFiles = (): string[] => [
  // PiVPN and Algo, by way of iptables-persistent; PiVPN where ufw is on.
  '/etc/iptables/rules.v4',
  '/etc/ufw/before.rules',
  '/etc/ufw/after.rules',
  '/etc/ufw/user.rules',
  // Nyr's wireguard-install, without firewalld and with it.
  '/etc/systemd/system/wg-iptables.service',
  '/etc/firewalld/direct.xml',
  ...listNearby('/etc/firewalld/zones', /\.xml$/),
  // Where Arch, Alpine and Fedora save iptables.
  '/etc/iptables/iptables.rules',
  '/etc/iptables/rules-save',
  '/etc/sysconfig/iptables',
  '/etc/nftables.conf',
  '/etc/sysconfig/nftables.conf',
  ...listNearby('/etc/nftables.d', /\.(nft|conf)$/),
  '/etc/rc.local',
];

/** Our own tables do NAT whatever the old server did, and nft cannot spell out the "xt" rules that iptables lists. */
const withoutOurTables = (ruleset: string): string =>
  ruleset
    .split(/^(?=table )/m)
    .filter((table) => !/^table (ip6 |\w+ wiretown_)/.test(table))
    .join('')
    .replace(/^.*\bxt (match|target) .*$/gm, '');

/** Only reads, and needs neither root nor any tool. */
export async function surveyOldHost(): Promise<OldHost> {
  const listings = await Promise.all(
    LISTINGS.filter(([command = '']) => isInstalled(command)).map(async ([command = '', ...args]) => ({
      command: [command, ...args].join(' '),
      ...(await attempt(command, args)),
    })),
  );
  return {
    firewalls: [
      ...listings.map(({ command, stdout }) => ({
        where: `what "${command}" lists`,
        text: withoutOurTables(stdout),
        saved: false,
      })),
      ...savedRuleFiles().map((path) => ({ where: path, text: readNearby(path) ?? '', saved: true })),
    ],
    sawLiveRules: process.getuid?.() === 0 && listings.some(({ ok }) => ok),
    listeners: await hostListeners().catch(() => []),
    addresses: Object.entries(networkInterfaces()).flatMap(([device, addresses = []]) =>
      addresses.flatMap(({ cidr }) => (cidr ? [{ device, cidr }] : [])),
    ),
  };
}
