// The tunnel, its routes, forwarding and NAT on the gateway.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { execaSync } from 'execa';
import { LIST_LINKS, othersNeedForwarding } from '../lib/host/forwarding-users.ts';
import { APPARMOR_PROFILES, wgCommand } from '../lib/host/wg-command.ts';
import { formatEndpoint } from '../lib/values/endpoint.ts';
import type { SiteOrders, SiteServer } from '../lib/values/enrolment.ts';
import { interfaceName } from '../lib/values/tunnel-config.ts';
import type { Folder, State } from './state.ts';

const ENVIRONMENT = { PATH: `${process.env.PATH}:/usr/sbin:/sbin`, WG_ENDPOINT_RESOLUTION_RETRIES: '0' };
const TABLE = 'inet wiretown_agent';

export function attempt(command: string, ...args: string[]): { ok: boolean; output: string } {
  const result = execaSync(command, args, {
    env: ENVIRONMENT,
    extendEnv: false,
    reject: false,
    timeout: 20_000,
  });
  // Only a program that could not be started, or was ended, has no exit code.
  const complaint = result.exitCode === undefined ? result.shortMessage : result.stderr;
  return { ok: !result.failed, output: ((result.failed ? complaint : result.stdout) ?? '').trim() };
}

export function run(command: string, ...args: string[]): string {
  const { ok, output } = attempt(command, ...args);
  if (!ok) throw new Error(`${command} ${args[0]} failed: ${output}`);
  return output;
}

export function attemptWg(args: string[], configFile?: string): { ok: boolean; output: string } {
  const profiles = attempt('cat', APPARMOR_PROFILES).output;
  return attempt(...wgCommand(profiles, args, configFile));
}

export function checkTools(): void {
  if (process.getuid?.() !== 0) throw new Error('The agent needs root. Run it with sudo.');
  const absent = [
    ['wg', '--version'],
    ['ip', '-V'],
    ['nft', '--version'],
  ].filter(([command = '', flag = '']) => !attempt(command, flag).ok);
  if (absent.length > 0)
    throw new Error(
      `Not installed: ${absent.map(([command]) => command).join(', ')}. Install wireguard-tools, iproute2 and nftables.`,
    );
}

export const linkOf = ({ site }: SiteOrders): string => interfaceName(`wt-${site}`);
const familyOf = (range: string): string => (range.includes(':') ? 'ip6' : 'ip');

/** Traffic from the tunnel goes to the site's ranges and nowhere else, under the gateway's own address. */
function ruleset(orders: SiteOrders): string {
  const link = `"${linkOf(orders)}"`;
  return `table ${TABLE}
delete table ${TABLE}
table ${TABLE} {
  chain forward {
    type filter hook forward priority filter;
    iifname != ${link} oifname != ${link} accept
    tcp flags syn tcp option maxseg size set rt mtu
    ${orders.ranges.map((range) => `${familyOf(range)} daddr ${range} accept\n    ${familyOf(range)} saddr ${range} accept`).join('\n    ')}
    drop
  }
  chain nat {
    type nat hook postrouting priority srcnat;
    iifname ${link} masquerade
  }
}
`;
}

function enableForwarding(folder: Folder, state: State): void {
  const read = (path: string): string => readFileSync(path, 'utf8').trim();
  const wanted: Record<string, string> = { '/proc/sys/net/ipv4/ip_forward': '1' };
  if (state.orders.ranges.some((range) => familyOf(range) === 'ip6')) {
    // With forwarding on, accept_ra=1 would lose the gateway its own IPv6 route.
    for (const path of readdirSync('/proc/sys/net/ipv6/conf').map(
      (name) => `/proc/sys/net/ipv6/conf/${name}/accept_ra`,
    ))
      if (read(path) === '1') wanted[path] = '2';
    wanted['/proc/sys/net/ipv6/conf/all/forwarding'] = '1';
  }
  for (const [path, value] of Object.entries(wanted).filter(([path, value]) => read(path) !== value)) {
    state.sysctls[path] ??= read(path);
    folder.save(state);
    writeFileSync(path, value);
  }
}

function createLink(link: string): void {
  if (
    attempt('ip', 'link', 'show', 'dev', link).ok ||
    attempt('ip', 'link', 'add', 'name', link, 'type', 'wireguard').ok
  )
    return;
  if (!['wireguard-go', 'wireguard'].some((program) => attempt('setsid', '--wait', program, link).ok)) {
    throw new Error('The kernel has no WireGuard. Install wireguard-go.');
  }
}

function syncRoutes(link: string, ranges: string[]): void {
  const routes = ['-4', '-6'].flatMap(
    (family) =>
      JSON.parse(run('ip', family, '-json', 'route', 'show', 'dev', link, 'proto', 'static') || '[]') as {
        dst: string;
      }[],
  );
  const isWanted = (dst: string): boolean =>
    ranges.some((range) => range.replace(/^([\d.]+)\/32$|\/128$/, '$1') === dst);
  for (const { dst } of routes.filter(({ dst }) => !isWanted(dst)))
    run('ip', 'route', 'delete', dst, 'dev', link);
  // The high metric leaves the gateway's own routes in front.
  for (const range of ranges)
    run('ip', 'route', 'replace', range, 'dev', link, 'proto', 'static', 'metric', '4096');
}

/**
 * Makes the gateway match the server's orders. `afresh` drops the WireGuard session, so that the server's name is
 * resolved and a new handshake is made at once.
 */
export function bringUp(folder: Folder, state: State, server: SiteServer, afresh: boolean): void {
  const { orders, privateKey } = state;
  const link = linkOf(orders);
  const hasIpv6 = attempt('grep', '-qx', '0', '/proc/sys/net/ipv6/conf/default/disable_ipv6').ok;
  const usable = (ranges: string[]): string[] =>
    ranges.filter((range) => hasIpv6 || familyOf(range) === 'ip');
  folder.write('ruleset.nft', ruleset(orders));
  run('nft', '--file', folder.file('ruleset.nft'));
  createLink(link);
  run('ip', 'link', 'set', 'dev', link, 'mtu', String(orders.mtu), 'up');
  for (const address of usable(orders.addresses)) run('ip', 'address', 'replace', address, 'dev', link);
  syncRoutes(link, usable(orders.allowedIps));
  enableForwarding(folder, state);

  const peer = `PublicKey = ${server.pubkey}\nPresharedKey = ${orders.presharedKey}\nEndpoint = ${formatEndpoint(server.endpoint)}\nAllowedIPs = ${orders.allowedIps.join()}\nPersistentKeepalive = 25`;
  folder.write('tunnel.conf', `[Interface]\nPrivateKey = ${privateKey}\n[Peer]\n${peer}\n`);
  try {
    const { ok, output } = attemptWg([afresh ? 'setconf' : 'addconf', link], folder.file('tunnel.conf'));
    if (!ok) throw new Error(`wg could not set the tunnel up: ${output}`);
  } finally {
    rmSync(folder.file('tunnel.conf'));
  }
}

export function hasTable(): boolean {
  return attempt('nft', 'list', 'table', ...TABLE.split(' ')).ok;
}

/** Removes all that `bringUp` made. What is gone already is no error. */
export function takeDown(state: State): void {
  attempt('ip', 'link', 'delete', 'dev', linkOf(state.orders));
  attempt('nft', 'delete', 'table', ...TABLE.split(' '));
  const saved = othersNeedForwarding(run('ip', ...LIST_LINKS)) ? {} : state.sysctls;
  for (const [path, value] of Object.entries(saved).reverse()) {
    try {
      writeFileSync(path, value);
    } catch {
      // The interface that this kernel setting belonged to is gone.
    }
  }
  state.sysctls = {};
}
