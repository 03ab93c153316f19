import { Download, type Route, route } from '../lib/http/route.ts';
import { ROOT } from '../lib/network/actor.ts';
import { readIntermediate } from '../lib/network/certificates/authority.ts';
import { expiringCertificates } from '../lib/network/certificates/inventory.ts';
import { totalTraffic } from '../lib/network/history/traffic.ts';
import { isAlive } from '../lib/network/servers/servers.ts';
import { readSites, siteState } from '../lib/network/sites/sites.ts';
import type { Status } from '../lib/observe/health/status.ts';
import { onDemand } from '../lib/on-demand.ts';
import type { Db } from '../lib/store/schema.ts';

/** Built afresh for each scrape, so nothing is collected while nobody asks. No series is per device: there can be 60,000. */
async function render(db: Db, status: Status): Promise<Download> {
  const { Counter, Gauge, Registry } = await onDemand.prometheus();
  const registry = new Registry();
  const registers = [registry];
  const gauge = (name: string, help: string, value: number): void =>
    new Gauge({ name, help, registers }).set(value);

  gauge('wiretown_healthy', '1 unless a check has failed.', Number(status.status === 'ok'));
  gauge('wiretown_users', 'Users.', status.users);
  gauge('wiretown_peers', 'Devices.', status.peers);
  gauge('wiretown_peers_online', 'Devices with a handshake in the last three minutes.', status.online);
  gauge(
    'wiretown_certificates_expiring',
    'Certificates in use that end soon and have no successor.',
    (await expiringCertificates(db, ROOT)).length,
  );
  gauge(
    'wiretown_intermediate_expiry_timestamp_seconds',
    'When the signing intermediate ends.',
    (await readIntermediate(db)).notAfter / 1000,
  );
  gauge('process_resident_memory_bytes', 'Resident memory of the Node process.', process.memoryUsage.rss());
  const { user, system } = process.cpuUsage();
  new Counter({ name: 'process_cpu_seconds_total', help: 'CPU time of the Node process.', registers }).inc(
    (user + system) / 1e6,
  );

  const checks = new Gauge({
    name: 'wiretown_check_severity',
    help: '0 ok, 1 warning, 2 error.',
    labelNames: ['check'],
    registers,
  });
  for (const { name, severity } of status.checks)
    checks.set({ check: name }, ['ok', 'warning', 'error'].indexOf(severity));

  const sites = new Gauge({
    name: 'wiretown_site_up',
    help: '1 while a site is online.',
    labelNames: ['site'],
    registers,
  });
  for (const site of await readSites(db))
    sites.set({ site: site.name }, Number(siteState(site) === 'online'));
  const servers = new Gauge({
    name: 'wiretown_server_up',
    help: '1 while a server reports in.',
    labelNames: ['server'],
    registers,
  });
  for (const server of await db.selectFrom('servers').selectAll().execute())
    servers.set({ server: server.name }, Number(isAlive(server)));

  const traffic = new Counter({
    name: 'wiretown_traffic_bytes_total',
    help: 'Bytes through the tunnels, as the server sees them.',
    labelNames: ['direction'],
    registers,
  });
  for (const [direction, bytes] of Object.entries(await totalTraffic(db))) traffic.inc({ direction }, bytes);

  return new Download(registry.contentType, await registry.metrics());
}

export function metricsRoute(db: Db, status: () => Promise<Status>): Route {
  return route({
    method: 'GET',
    path: '/metrics',
    summary: 'Metrics for Prometheus.',
    parameters: {},
    files: ['text/plain'],
    handle: async () => render(db, await status()),
  });
}
