import { afterAll, beforeAll, expect, test } from 'vitest';
import { Lab, until } from '../../harness/lab.ts';
import { Server } from '../../harness/server.ts';

const lab = new Lab();
let server, guest;

beforeAll(async () => {
  server = await new Server(await lab.host('server')).up();
  guest = await server.addUser('guest', 'pc', '--expires', '1d');
});
afterAll(() => lab.close());

test("a user's tunnel ends when their time is up, and an extension brings it back", async () => {
  const { user } = await server.json('user', 'set', 'guest', '--expires', '3s');
  await expect.poll(() => server.tunnels()).toHaveLength(1);
  expect(Date.now()).toBeGreaterThanOrEqual(Date.parse(user.expires));
  expect(await guest.online()).toBe(false);
  expect(await server.cli('audit', '--action', 'user.expire')).toContain('guest');

  await server.cli('user', 'set', 'guest', '--extend', '30d');
  await guest.reconnect();
});

test('a device that expired while Wiretown was stopped has no tunnel once it is ready again', async () => {
  const { peer } = await server.json('peer', 'set', 'guest', 'pc', '--expires', '4s');
  await server.stop('KILL');
  await until('the expiry', () => Date.now() > Date.parse(peer.expires));
  await server.up();
  expect(await guest.online()).toBe(false);
  expect(await server.cli('peer', 'list', 'guest')).toContain('expired');
});
