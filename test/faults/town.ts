// The network that the faults are done to: one server on SQLite, or two on PostgreSQL.
import { Home } from '../../lib/host/home.ts';
import { runContainer } from '../harness/neighbours.ts';
import { movableClockSql, startPostgres } from '../harness/postgres.ts';
import { Server } from '../harness/server.ts';

async function prepareServer(lab, name) {
  const server = Object.assign(new Server(await lab.host(name)), { name });
  await server.useSmallDisk(128);
  server.moveClock = server.movableClock();
  server.control = new Home(server.homeFromHere);
  server.container = await runContainer(server.host);
  return server;
}

export async function startAlone(lab) {
  return { servers: [await (await prepareServer(lab, 'hn')).up()] };
}

export async function startShared(lab) {
  const [postgres, one, two] = await Promise.all([
    lab.host('postgres').then(startPostgres),
    prepareServer(lab, 'hn'),
    prepareServer(lab, 'two'),
  ]);
  await postgres.query(movableClockSql('town'), 'town');
  await one.up('--database', postgres.url);
  await two.cli('server', 'join', await one.cli('server', 'add', 'two', '--endpoint', two.host.address));
  return { servers: [one, await two.up()], postgres };
}
