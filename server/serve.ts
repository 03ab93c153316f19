// The one place where the store, the convergers, the daemons and the APIs are wired together.
import { certificateTarget } from '../lib/converge/certificates/certificates.ts';
import type { Converger } from '../lib/converge/converger.ts';
import { Convergers } from '../lib/converge/convergers.ts';
import { allZones, Named } from '../lib/converge/dns/named.ts';
import { ZoneTarget } from '../lib/converge/dns/zones.ts';
import { FirewallTarget } from '../lib/converge/firewall/firewall.ts';
import { ProxyTarget } from '../lib/converge/proxy/proxy.ts';
import { InterfaceFile } from '../lib/converge/wireguard/borrowed-interface.ts';
import { Mesh } from '../lib/converge/wireguard/mesh.ts';
import { TunnelTarget } from '../lib/converge/wireguard/tunnels.ts';
import { bindFolder } from '../lib/dns/bind.ts';
import { releaseLoopback } from '../lib/firewall/nft.ts';
import { tableName } from '../lib/firewall/syntax.ts';
import { bindAccount, existingAccount, proxyAccount } from '../lib/host/accounts.ts';
import { agentChecksum } from '../lib/host/agent-file.ts';
import type { Home } from '../lib/host/home.ts';
import { LoopbackDns } from '../lib/host/loopback-dns.ts';
import { masterKeyWatcher } from '../lib/host/master-key.ts';
import { hostRoutes, readSurroundings } from '../lib/host/networking.ts';
import { copyPages } from '../lib/host/nginx.ts';
import { endLeftover } from '../lib/host/processes.ts';
import { publicOrigin } from '../lib/host/public-certificate.ts';
import { interfaceOf, listenPortOf, readHostSettings } from '../lib/host/settings.ts';
import { waitUntil } from '../lib/host/wait.ts';
import { closeListener } from '../lib/http/listen.ts';
import { PeerViews } from '../lib/http/peer-view.ts';
import { rotateIfDue } from '../lib/network/certificates/ca-keys.ts';
import { reviewAlerts } from '../lib/network/history/alerts.ts';
import { forgetOld } from '../lib/network/history/retention.ts';
import { resumeClock } from '../lib/network/history/timekeeping.ts';
import type { Network } from '../lib/network/network.ts';
import { ActivityRecorder } from '../lib/observe/activity-recorder.ts';
import { arrivalWatcher } from '../lib/observe/arrivals.ts';
import { noteEndpointAddresses } from '../lib/observe/endpoint-addresses.ts';
import { checkAppArmor } from '../lib/observe/health/apparmor.ts';
import type { Check } from '../lib/observe/health/check.ts';
import { checkDisk } from '../lib/observe/health/disk.ts';
import { readStatus } from '../lib/observe/health/status.ts';
import { ServerReport } from '../lib/observe/server-report.ts';
import { sessionKeeper } from '../lib/observe/session-keeper.ts';
import { trafficMeter } from '../lib/observe/traffic-meter.ts';
import { deliverWebhooks } from '../lib/observe/webhooks.ts';
import { onDemand } from '../lib/on-demand.ts';
import { onOneServer } from '../lib/store/engine.ts';
import { Reserve } from '../lib/store/reserve.ts';
import { LOOPBACK_DNS_PORT } from '../lib/values/daemon-ports.ts';
import { HOUR, MINUTE, SECOND } from '../lib/values/time.ts';
import { Presence } from '../lib/wireguard/presence.ts';
import { databaseUrl } from './home/database-location.ts';
import { savePortChoice } from './host/daemon-ports.ts';
import { connectDns, outsideDns, runsNamed } from './host/dns-source.ts';
import { choosePorts, layoutOf } from './host/host-layout.ts';
import { followOwnKey } from './host/own-key.ts';
import { endFormerRuns, noteClaim } from './host/take-down.ts';
import { ClockWatch } from './jobs/clock-watch.ts';
import { DailyBackups } from './jobs/daily-backups.ts';
import { DamageWatch } from './jobs/damage-watch.ts';
import { expiryKeeper } from './jobs/expiry-keeper.ts';
import { HostWatch } from './jobs/host-watch.ts';
import { Jobs } from './jobs/scheduler.ts';
import { openListeners } from './listeners.ts';
import { startMonitors } from './monitors.ts';
import { removeWelcomeOnceUsed } from './start/first-start.ts';
import { endLeftoverGrants } from './start/leftovers.ts';

const COMPARE_INTERVAL = 30 * SECOND;
const PATIENCE = 12 * SECOND;

/** Takes what must be undone at the end. It is run in reverse order. */
export type Defer = (undo: () => unknown) => void;

async function bringUp(converger: Converger, signal: AbortSignal): Promise<void> {
  void converger.compare();
  const stuck = (): boolean => performance.now() - (converger.failingSince ?? Infinity) > PATIENCE;
  await waitUntil(() => converger.settled || stuck() || signal.aborted, Infinity);
  signal.throwIfAborted();
  if (converger.settled) return;
  const denials = (await checkAppArmor(performance.timeOrigin)).flatMap(({ message, remedy }) =>
    remedy ? [message, remedy] : [],
  );
  throw new Error(
    [`Could not start (${converger.target.name}): ${converger.failure}`, ...denials].join('\n'),
  );
}

/** Starts everything, and resolves once it all serves, with what it has found out about the host. */
export async function serve(
  home: Home,
  network: Network,
  defer: Defer,
  stop: AbortController,
): Promise<Check[]> {
  const { signal } = stop;
  const { store, plan, server } = network;
  const { runtime } = home;
  await resumeClock(store.db);
  const settings = readHostSettings(home);
  const link = interfaceOf(settings, plan.tld);
  const listenPort = listenPortOf(settings, server);
  const outsideProxy = settings.proxy === 'external';
  const account = await (outsideProxy ? existingAccount(settings.proxy_user) : proxyAccount());
  await endFormerRuns(home, link, server.pubkey);
  await endLeftoverGrants(network);
  const choice = await choosePorts(network, settings, runtime);
  const { ports, loopbackPort } = choice;
  savePortChoice(runtime, choice);
  // Of several networks on one host, the first has loopback.
  const loopback = new LoopbackDns(runsNamed(settings, server.ipv4) && loopbackPort === LOOPBACK_DNS_PORT);
  noteClaim(home, link, server.pubkey);
  copyPages(runtime);

  const presence = new Presence(link);
  const mesh = new Mesh(network);
  const activity = new ActivityRecorder(network);
  const dns = connectDns(network, settings, loopbackPort);
  const place = {
    folder: bindFolder(home.file('bind'), plan.id),
    runtime,
    port: ports.dns,
    loopbackPort,
    loopback,
    primary: outsideDns(settings),
  };
  const named = runsNamed(settings, server.ipv4)
    ? new Named(
        network,
        { ...place, account: await bindAccount() },
        () => void convergers.get('dns').compare(),
        (line) => activity.noteLogLine(line),
      )
    : undefined;
  if (!named) await endLeftover(runtime, 'named');
  const proxy = new ProxyTarget(
    network,
    home,
    account.name,
    ports,
    outsideProxy ? settings.proxy_pid : undefined,
  );
  const firewall = new FirewallTarget(network, {
    interfaceName: link,
    runtime,
    listenPort,
    ports,
    preferredPorts: choice.preferredPorts,
    loopbackDns: () => (loopback.isOurs ? loopbackPort : null),
  });
  const file = settings.interface_file ? new InterfaceFile(settings.interface_file) : undefined;
  const zones = new ZoneTarget(network, dns.client, async () => {
    await named?.ensure();
    return dns.zones ?? allZones(network);
  });
  const convergers = await Convergers.attach(store, server.name, [
    new TunnelTarget(
      network,
      { interfaceName: link, listenPort, runtime, file, followKey: () => followOwnKey(network) },
      presence,
      mesh,
    ),
    zones,
    certificateTarget(network),
    firewall,
    proxy,
  ]);
  defer(() => releaseLoopback(tableName(link)));
  defer(() => Promise.all([named?.daemon.leave(), proxy.daemon.stop()]));
  defer(async () => {
    const stopped = convergers.stop();
    dns.client.close();
    await stopped;
    await convergers.saveCursors();
  });

  // Of the host's settings, only the public listener's apply without a restart.
  const host = new HostWatch(
    home,
    () =>
      layoutOf(
        network,
        { ...readHostSettings(home), listen_port: listenPort, interface_file: settings.interface_file },
        choice,
      ),
    () => named?.forwarders ?? [],
  );
  defer(() => host.stop());

  // Its supervisor starts named again.
  const clock = new ClockWatch(network, () => named?.daemon.signal('SIGTERM'));
  const damage = new DamageWatch(home, network, () => convergers.startOver());
  const backups = new DailyBackups(home, network, () => damage.look(), signal);
  backups.survey();
  const jobs = new Jobs();
  defer(() => jobs.stop());
  jobs.every(SECOND, 'retry', () => convergers.wake());

  // The firewall comes first, so that the interface is never up without it.
  await bringUp(convergers.get('firewall'), signal);
  // Rules that "doctor --fix" put into another firewall are gone after a reboot.
  void host.lookAtFirewalls();
  await bringUp(convergers.get('wireguard'), signal);

  void convergers.get('certificate').compare();
  await openListeners(
    {
      network,
      home,
      views: new PeerViews(network, presence),
      status: () =>
        damage.status(() =>
          readStatus(network, convergers, presence, async () => [
            await checkDisk(home, store),
            backups.check(),
            ...(await host.checks()),
          ]),
        ),
      surroundings: () => readSurroundings(link),
      hostRoutes: async () =>
        (await hostRoutes()).filter(({ device }) => device !== link).map(({ range }) => range),
      agentChecksum: agentChecksum(runtime),
      whyNotServed: zones.refusals.reasonFor,
      settle: () => convergers.settle(),
      trustClock: () => clock.trust(),
      inviteOrigin: () =>
        proxy.servesInvites ? publicOrigin(readHostSettings(home), server.endpointHost) : undefined,
    },
    account,
    (listener) => defer(() => closeListener(listener)),
  );
  await Promise.all([bringUp(convergers.get('dns'), signal), bringUp(convergers.get('proxy'), signal)]);

  const monitors = startMonitors(runtime, link, convergers, firewall, () => host.noteFirewallChange());
  defer(() => Promise.all(monitors.map((monitor) => monitor.stop())));

  const url = databaseUrl(home);
  if (url) {
    defer((await onDemand.postgres()).listenForChanges(url, () => convergers.wake()));
  } else {
    const reserve = new Reserve(home.reserve);
    store.keepReserve(reserve);
    jobs.every(COMPARE_INTERVAL, 'reserve', () => reserve.fill());
  }
  const report = new ServerReport(network, convergers);
  const meter = trafficMeter(network, presence);
  defer(() => meter().catch(() => {}));
  await report.send();

  jobs.every(SECOND, 'damage', () => damage.look());
  jobs.every(SECOND, 'clock', () => clock.look());
  jobs.every(COMPARE_INTERVAL, 'time server', () => clock.askTimeServer());
  jobs.every(3 * SECOND, 'report', async () => {
    if ((await report.send()) || (await followOwnKey(network))) return;
    // An emptied database has no row for this server either.
    await store.gate.confirm();
    if (!(await report.send())) stop.abort('deleted');
  });
  // The preshared keys between servers are derived from the master key.
  jobs.every(
    SECOND,
    'master key',
    masterKeyWatcher(home, network, () => void convergers.get('wireguard').compare()),
  );
  jobs.every(SECOND / 2, 'arrivals', arrivalWatcher(network, mesh, presence));
  const followLoopback = async (): Promise<unknown> =>
    loopback.update() && Promise.all([convergers.get('firewall').compare(), convergers.get('dns').compare()]);
  jobs.every(SECOND / 2, 'loopback', followLoopback);
  jobs.every(SECOND, 'welcome', () => removeWelcomeOnceUsed(home, store, presence));
  jobs.every(SECOND, 'expiry', expiryKeeper(store, convergers.get('wireguard').target));
  jobs.every(SECOND, 'sessions', sessionKeeper(store, presence));
  jobs.every(5 * SECOND, 'activity', () => activity.collect());
  jobs.every(COMPARE_INTERVAL, 'traffic', meter);
  jobs.every(COMPARE_INTERVAL, 'cursors', () => convergers.saveCursors());
  jobs.every(10 * COMPARE_INTERVAL, 'endpoint', () => noteEndpointAddresses(network));
  scheduleSharedJobs(jobs, network, report);
  jobs.runAll();
  jobs.every(COMPARE_INTERVAL, 'drift', () => convergers.check());
  jobs.every(COMPARE_INTERVAL, 'other firewalls', () => host.lookAtFirewalls());
  jobs.every(MINUTE, 'backups', () => backups.attend());
  process.on('SIGUSR2', () => (backups.attend({ evenAfterFailure: true }), jobs.runAll()));
  defer(() => jobs.stop());
  await followLoopback();
  return host.checks();
}

/** The work that one server does for the whole network. */
function scheduleSharedJobs(jobs: Jobs, network: Network, report: ServerReport): void {
  const { store } = network;
  const every = (interval: number, name: string, work: () => Promise<unknown>): void =>
    jobs.every(interval, name, () => onOneServer(store.db, name, work));
  every(3 * SECOND, 'alerts', async () => report.canJudge && reviewAlerts(store));
  every(2 * SECOND, 'webhooks', () => deliverWebhooks(network));
  every(HOUR, 'retention', () => forgetOld(store));
  every(HOUR, 'intermediate', () => rotateIfDue(network));
}
