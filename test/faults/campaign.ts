// Random changes under random faults. WIRETOWN_FAULTS sets how many, and WIRETOWN_SEED their order.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Lab, until } from '../harness/lab.ts';
import { PUBLISHED_PORT } from '../harness/neighbours.ts';
import { expectAgreement, readLasting } from './agreement.ts';
import { call, Client, randomFrom } from './workload.ts';

const SEED = Number(process.env.WIRETOWN_SEED ?? 51820);

/** Declares the tests for a network that `start` makes. */
export function runCampaign(start, faults) {
  const kinds = Object.keys(faults);
  const count = Number(process.env.WIRETOWN_FAULTS ?? kinds.length);
  const random = randomFrom(SEED);
  const lab = new Lab();
  let town, home, clients, survivor, victim, lasting;

  beforeAll(async () => {
    town = { ...(await start(lab)), random };
    const [server] = town.servers;
    home = server.control;
    // Under this policy every device has elements in the firewall's sets.
    await call(home, 'PATCH', 'settings', { policy: 'isolated' });
    clients = ['ann', 'ben', 'cat', 'dan'].map(
      (user, index) => new Client(town.servers[index % town.servers.length].control, user, SEED + index + 1),
    );
    const configs = [];
    for (const { user } of clients)
      configs.push((await call(home, 'POST', 'user', { user, host: 'pc', server: 'hn' })).config);
    [survivor, victim] = await Promise.all([
      server.connect('survivor', configs[0]),
      server.connect('victim', configs[1]),
    ]);
    await server.cli('user', 'add', 'guest', '--device', 'ended');
    await server.cli('peer', 'set', 'guest', 'ended', '--expires', '1s');
    await server.cli('peer', 'add', 'guest', 'staying', '--expires', '30d');
    await sleep(1000);
    lasting = await readLasting(home);
  });
  afterAll(() => lab.close());

  /** Sets the clients to work, and returns how to end that. */
  function startClients() {
    let working = true;
    const work = clients.map(async (client) => {
      while (working) await client.step().then(() => sleep(100));
    });
    return () => {
      working = false;
      return Promise.all(work);
    };
  }

  /** Every kind of fault once, with the clients at work. */
  async function round(order, midway) {
    let stopClients = startClients();
    const whileClientsRest = async (work) => {
      await stopClients();
      await work();
      stopClients = startClients();
    };
    try {
      for (const [index, kind] of order.entries()) {
        await sleep(200 + random(600));
        await faults[kind](town.servers[random(town.servers.length)], { ...town, whileClientsRest });
        if (index === 4) await midway?.();
      }
    } finally {
      await stopClients();
    }
  }

  const deleteVictim = () =>
    until('the delete', () => call(home, 'DELETE', 'peer', { user: 'ben', host: 'pc' }).catch(() => {}));

  async function expectAllWell() {
    await Promise.all(town.servers.map((server) => server.runJobs()));
    for (const server of town.servers) await expectAgreement(server, clients);
    expect(await readLasting(home)).toEqual(lasting);
  }

  /** The port is open to a device that has no need of a code, and closed to one that has. */
  async function expectPublishedPortJudged(totp) {
    await call(home, 'PATCH', 'settings', { totp });
    const [answered] = await (await survivor.prober())({ address: survivor.gateway, port: PUBLISHED_PORT });
    const query = { from: 'pc.ann', to: survivor.gateway, port: PUBLISHED_PORT };
    const { allowed } = await call(home, 'GET', 'reach', query);
    expect([answered, allowed], `totp ${totp}`).toEqual([totp === 'off', totp === 'off']);
  }

  const rounds = Array.from({ length: Math.ceil(count / kinds.length) }, (_, index) => index + 1);

  test.each(rounds)(
    'round %i: all agrees with the store, and nothing acknowledged is lost',
    async (number) => {
      const before = clients.map((client) => client.acknowledged);
      const order = kinds
        .map((kind) => [random(1e6), kind])
        .sort(([a], [b]) => a - b)
        .map(([, kind]) => kind);
      try {
        await round(order, number === 1 ? deleteVictim : undefined);
        const trouble = () => expectAllWell().then(() => 'none', String);
        await expect.poll(trouble, { interval: 1000, timeout: 60_000 }).toBe('none').catch(expectAllWell);
        await Promise.all([town.servers[0].container.publish(), survivor.reconnect()]);
        for (const totp of ['required', 'off']) await expectPublishedPortJudged(totp);
      } catch (error) {
        console.error(`After: ${order.join(', ')}`, ...town.servers.map(({ output }) => output.slice(-4000)));
        throw error;
      }
      expect(clients.filter((client, index) => client.acknowledged === before[index])).toEqual([]);
    },
    240_000,
  );

  test('the device that was deleted meanwhile passes nothing, and the one that stayed has its dashboard', async () => {
    await Promise.all([survivor.reconnect(), victim.tunnelUp(victim.config)]);
    expect((await survivor.api('GET', 'peer')).status).toBe(200);
    expect(await victim.host.pings(victim.gateway, 2)).toBe(false);
    expect(lasting.guests.map(({ state }) => state)).toEqual(['expired', 'active']);
    const acknowledged = clients.reduce((sum, client) => sum + client.acknowledged, 0);
    console.log(`${rounds.length * kinds.length} faults, ${acknowledged} acknowledged changes`);
  });
}
