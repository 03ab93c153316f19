import { afterAll, beforeAll, expect, test } from 'vitest';
import { DAY, MINUTE } from '../../../lib/values/time.ts';
import { Lab } from '../../harness/lab.ts';
import { Server } from '../../harness/server.ts';

const lab = new Lab();
let server, guest, moveClock;

beforeAll(async () => {
  server = new Server(await lab.host('server'));
  moveClock = server.movableClock();
  await server.up();
  guest = await server.addUser('guest', 'pc', '--expires', '30d');
});
afterAll(() => lab.close());

const clockCheck = async () => (await server.json('status')).checks.find(({ name }) => name === 'clock');
const dashboard = async () => (await guest.curl('https://hn.mynet/api/peer')).status;
const actions = async () => (await server.json('audit')).entries.map(({ action }) => action);

test('a clock that is four years ahead for a moment is survived without anyone doing anything', async () => {
  const named = await server.pidOf('named');
  moveClock(4 * 365 * DAY);
  await server.runJobs();
  await expect.poll(() => server.tunnels()).toHaveLength(1);
  // nginx now has a certificate that no device takes yet.
  await expect
    .poll(
      async () =>
        (
          await server.host.attempt(
            'curl',
            '-sS',
            '--cacert',
            guest.ca,
            '--resolve',
            'hn.mynet:443:10.99.0.1',
            'https://hn.mynet/',
          )
        ).stderr,
    )
    .toContain('not yet valid');
  expect(await clockCheck()).toMatchObject({ severity: 'warning' });

  moveClock(0);
  await expect.poll(() => server.tunnels()).toHaveLength(2);
  await guest.reconnect();
  await expect.poll(dashboard).toBe(200);
  await expect.poll(async () => (await server.json('status')).status).toBe('ok');
  expect(await actions()).toEqual(expect.arrayContaining(['user.add', 'user.expire', 'clock.correct']));
  expect(await server.pidOf('named'), 'BIND has forgotten what it cached meanwhile').not.toBe(named);
  const certificate = guest.host.write(
    'pc.crt',
    (await guest.api('GET', 'ssl', { host: 'pc', ext: 'crt' })).text,
  );
  expect(await guest.verify(certificate)).toContain('OK');
});

test('an expired device is not back after a boot with the clock four minutes behind', async () => {
  await server.cli('user', 'set', 'guest', '--expires', '1s');
  await expect.poll(() => server.tunnels()).toHaveLength(1);
  await server.stop('INT');
  moveClock(-4 * MINUTE);
  await server.up();
  expect(await server.tunnels()).toHaveLength(1);
  expect(await clockCheck()).toMatchObject({
    severity: 'error',
    message: expect.stringContaining('4 minutes'),
  });

  moveClock(0);
  await expect.poll(async () => (await server.json('status')).status).toBe('ok');
  expect(await server.tunnels()).toHaveLength(1);
  expect(await server.cli('clock', 'trust')).toContain('Nothing was changed');
});

test('"clock trust" makes the network go by a clock that is behind', async () => {
  moveClock(-4 * MINUTE);
  expect(await server.cli('clock', 'trust')).toContain('went back by 4 minutes');
  expect(await clockCheck()).toMatchObject({ severity: 'ok' });
});
