// Each takes a server of a network, does it one harm, and takes away what Wiretown cannot be expected to mend.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../lib/values/time.ts';
import { until } from '../harness/lab.ts';
import { moveClockSql } from '../harness/postgres.ts';

const shell = (server, script) => server.host.attempt('bash', '-c', script, server.home);
const kill = (name) => async (server) => {
  const pid = await server.pidOf(name);
  await shell(server, `kill -KILL ${pid}`);
};

async function crashAndStart(server) {
  await server.stop('KILL');
  await server.up();
}

/** The longest passes the end of the intermediate. */
const CLOCK_ERRORS = [4 * MINUTE, 2 * HOUR, 40 * DAY, 400 * DAY, 4 * 365 * DAY, 6 * 365 * DAY];

const wrongClock =
  (direction) =>
  async (server, { postgres, servers, random }) => {
    const set =
      postgres && random(3) > 0 ? (offset) => postgres.query(moveClockSql(offset), 'town') : server.moveClock;
    await set(direction * CLOCK_ERRORS[random(CLOCK_ERRORS.length)]);
    await sleep(1100);
    await Promise.all(servers.map((each) => each.runJobs()));
    await sleep(500 + random(1000));
    const crashes = random(3) === 0;
    if (crashes) await server.stop('KILL');
    await set(0);
    if (crashes) await server.up();
  };

/** A restore goes back to the backup, so the clients rest from then on. */
const emptyAndRestore = (empty) => (server, town) =>
  town.whileClientsRest(async () => {
    await until('a backup', () =>
      server.cli('backup', 'latest.backup').then(
        () => true,
        () => false,
      ),
    );
    await empty(server, town);
    await sleep(town.random(1500));
    await server.stop('KILL');
    const { exitCode, stderr } = await server.attempt('up');
    expect([exitCode, stderr]).toEqual([1, expect.stringContaining('wiretown restore')]);
    await server.cli('restore', 'latest.backup');
    await shell(server, 'rm -rf "$0"/before-restore-*');
    await server.up();
  });

const ON_ANY_DATABASE = {
  'kill Wiretown': crashAndStart,
  'kill named': kill('named'),
  'kill nginx': kill('nginx'),
  'kill wireguard-go': kill('wireguard-go'),
  'delete the interface': (server) => shell(server, 'ip link delete mynet'),
  'flush the ruleset': (server) => shell(server, 'nft flush ruleset'),
  'publish a port by DNAT': (server) => server.container.publish(),
  async 'remove a zone and its journal'(server) {
    await server.host.run('bash', '-c', 'cd "$0/bind/zones" && rm -f mynet.zone mynet.zone.jnl', server.home);
    await kill('named')(server);
  },
  'remove a zone under a running named': (server) => shell(server, 'rm -f "$0"/bind/zones/mynet.zone{,.jnl}'),
  async 'fill the disk'(server) {
    // Again and again, since a journal that is cut short frees a little.
    for (let round = 0; round < 5; round++) {
      await shell(server, 'cat /dev/zero >>"$0/filler"');
      await sleep(200);
    }
    await server.host.run('rm', `${server.home}/filler`);
  },
  'set the clock ahead': wrongClock(1),
  'set the clock back': wrongClock(-1),
};

export const ON_SQLITE = {
  ...ON_ANY_DATABASE,
  'empty the database': emptyAndRestore((server) => shell(server, ': >"$0/wiretown.db"')),
};

export const ON_POSTGRES = {
  ...ON_ANY_DATABASE,
  async 'crash PostgreSQL'(_server, { postgres }) {
    await postgres.stop();
    await sleep(500);
    await postgres.start();
  },
  'empty the database': emptyAndRestore((_server, { postgres }) =>
    postgres.query('drop schema public cascade; create schema public authorization wiretown', 'town'),
  ),
};
