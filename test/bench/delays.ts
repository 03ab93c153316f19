// How long people wait for two-factor and for a second server, and what a site's agent weighs.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Home } from '../../lib/host/home.ts';
import { fetchBytes } from '../../server/home/control-socket.ts';
import { until } from '../harness/lab.ts';
import { startPostgres } from '../harness/postgres.ts';
import { remote } from '../harness/remote.ts';
import { Server, startNetwork } from '../harness/server.ts';
import { median, memoryOf, report, timeOf } from './report.ts';

const worst = (times) => `slowest of ${times.length}: ${Math.round(Math.max(...times))} ms`;

export async function measureTwoFactorAndAgent(lab) {
  const { server, admin } = await startNetwork(lab);
  const { token } = await server.json('site', 'add', 'shop', '192.168.70.0/24');
  const gateway = await lab.host('gateway');
  const home = join(gateway.dir, 'home');
  await gateway.run(...server.command, 'agent', 'join', token, '--home', home);
  gateway.spawn([process.execPath, join(home, 'agent/agent.mjs'), 'run', '--home', home]);
  const settled = sleep(20_000);

  const printer = await server.addPeer('admin', 'printer', '--role', 'host');
  await server.cli('peer', 'set', 'admin', 'printer', '--exempt');
  await server.cli('settings', 'set', 'totp', 'required');
  const times = await remote(admin.host, 'test/bench/client.ts', [admin.ca])('unlock', printer.ipv4);
  report('From a code to traffic', median(times), 'ms', ['<=', 100], worst(times));

  await settled;
  const pid = await gateway.run('pgrep', '--newest', '--full', 'agent.mjs');
  report("A site's agent, idle", await memoryOf(gateway, pid), 'MB', ['<=', 70]);
}

export async function measureTwoServers(lab) {
  const postgres = await startPostgres(await lab.host('postgres'));
  const { server: one, admin } = await startNetwork(lab, '--database', postgres.url);
  const two = Object.assign(new Server(await lab.host('two')), { name: 'two' });
  await two.cli('server', 'join', await one.cli('server', 'add', 'two', '--endpoint', two.host.address));
  await two.up();

  const times = [];
  for (let n = 0; n < 10; n++) {
    const add = async () => {
      const wanted = { user: 'admin', name: `d${n}`, server: 'two' };
      const { peer } = JSON.parse(await fetchBytes(new Home(one.home), 'POST', '/api/peer', wanted));
      await until('the tunnel', async () => (await two.tunnels()).includes(peer.pubkey));
      await until('the name', async () => (await two.dig(peer.domain)).includes(peer.ipv4));
    };
    times.push(await timeOf(add));
  }
  report('An add, until live on another server', median(times), 'ms', ['<=', 1000], worst(times));

  const { configs } = await one.json('peer', 'add', 'admin', 'roamer', '--server', 'two');
  const roamer = await two.connect('roamer', configs.two);
  await until('the mesh', () => admin.host.pings(roamer.ipv4));
  await two.host.powerOff();
  const back = await timeOf(async () => {
    await roamer.tunnelUp(configs.hn);
    await until('the failover', () => admin.host.pings(roamer.ipv4, 0.1));
  });
  report('Switching tunnels after a server died', back, 'ms', ['<=', 5000]);
}
