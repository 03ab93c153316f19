// What a large network costs, against the same server with ten devices.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../harness/lab.ts';
import { median, memoryOf, quantile, ratio, report, timeOf } from './report.ts';
import { seedDevices, seedRules } from './seed.ts';

const CHANGES = { add: 'Add', remove: 'Delete' };

/** Returns how long the start took. */
export async function restartWith(server, devices) {
  await server.stop('INT');
  await seedDevices(server.home, devices);
  rmSync(join(server.home, 'bind'), { recursive: true });
  return timeOf(() => server.up());
}

/** Call it while the server is idle: just after a start it is checking its work, which would slow the baseline. */
export async function compareStart(server, baselineHost, start, devices) {
  const config = await server.host.run('wg', 'showconf', 'mynet');
  const peers = baselineHost.write('peers.conf', config.replace(/^[^]*?(?=\[Peer\])/, ''));
  const bare = await timeOf(() => baselineHost.run('wg', 'addconf', 'wg0', peers));
  await baselineHost.powerOff();
  ratio(`Start with ${devices} against wg addconf`, start, bare, ['<=', 8]);
}

/** Three rounds of 100 adds and deletes, each with a drift check. */
async function duringChecks(server, client, before = async () => {}) {
  const times = { add: [], remove: [] };
  for (let round = 0; round < 3; round++) {
    await before(round);
    await server.runJobs();
    for (const [key, values] of Object.entries(await client('cycle', 100))) times[key].push(...values);
  }
  return times;
}

function reportTails(times, when) {
  for (const [key, name] of Object.entries(CHANGES))
    ratio(`${name}, p99 against median, ${when}`, quantile(times[key], 0.99), median(times[key]), ['<=', 5]);
}

export async function measureRequests(server, client, small, devices) {
  const first = await client('cycle', 200);
  report(
    'Slowest of the first 400 changes after the start',
    Math.max(...first.add, ...first.remove),
    'ms',
    null,
  );

  const large = await duringChecks(server, client);
  for (const [key, name] of Object.entries(CHANGES))
    ratio(`${name} at ${devices} against at 10`, median(large[key]), median(small[key]), ['<=', 1.3]);
  reportTails(large, 'during drift checks');

  await client('lists', 200);
  const lists = await client('lists', 200);
  for (const [key, name] of Object.entries({ member: "A member's list", admin: "A page of the admin's" }))
    ratio(`${name} at ${devices} against at 10`, median(lists[key]), median(small[key]), ['<=', 1.5]);
}

/** A record added by hand makes the next drift check read the zones whole. */
export async function measureFullComparison(server, client) {
  const editByHand = (round) =>
    server.host.run(
      'nsupdate',
      '-k',
      join(server.home, 'bind/tsig.key'),
      server.host.write('update', `server 127.0.0.1\nupdate add hand${round}.mynet 60 A 192.0.2.1\nsend\n`),
    );
  reportTails(await duringChecks(server, client, editByHand), 'during full comparisons');
}

/** Hundredths of a second used by the Node process and the programs that it has run. */
async function ticksOf(server) {
  const stat = await server.host.run('cat', `/proc/${server.pid}/stat`);
  return stat
    .split(' ')
    .slice(13, 17)
    .reduce((sum, count) => sum + Number(count), 0);
}

export async function measureIdle(server, devices, seconds) {
  await server.runJobs();
  await sleep(5000);
  const before = await ticksOf(server);
  await sleep(seconds * 1000);
  const used = ((await ticksOf(server)) - before) / seconds;
  report(`Idle CPU at ${devices}, with its short-lived children`, used, '% of a core', ['<=', 3]);
  const peak = await memoryOf(server.host, server.pid, 'VmHWM');
  report(
    `Memory at ${devices}`,
    await memoryOf(server.host, server.pid),
    'MB',
    ['<=', 200],
    `peak ${Math.round(peak)} MB`,
  );
}

/** With a rule set that has elements for every device. Leaves the server stopped. */
export async function measureRules(server, client, small, devices, seconds) {
  await seedRules(server.home, 1000);
  await server.cli('settings', 'set', 'policy', 'isolated');
  await server.cli('settings', 'set', 'egress', 'on');
  await until(
    'the ruleset',
    () => server.host.succeeds('nft', 'list', 'chain', 'inet', 'wiretown_mynet', 'from0'),
    120_000,
  );
  await until(
    'the firewall',
    async () => (await server.json('peer', 'set', 'bench', 'pc', '--listed')).pending.length === 0,
    120_000,
  );
  // The next change overwrites the file.
  await server.host.run('bash', '-c', 'cp /run/wiretown/*/ruleset.nft whole.nft');
  // A new table is listed and checked by the next comparisons; what is measured is the time after those.
  await sleep(seconds * 1000);
  const times = await duringChecks(server, client);
  ratio(
    `Add at ${devices} with 1,000 rules against at 10 with none`,
    median(times.add),
    median(small.add),
    null,
  );
  reportTails(times, 'with 1,000 rules');
  await measureIdle(server, `${devices} with 1,000 rules`, seconds);
  await server.stop('TERM');
  const load = await timeOf(() => server.host.run('nft', '--file', 'whole.nft'));
  report(`Loading the ruleset for ${devices} devices and 1,000 rules`, load / 1000, 's', ['<=', 2]);
}
