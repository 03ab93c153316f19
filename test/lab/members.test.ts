// What one member's requests and data can do to the others, and to the operator's terminal.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Lab } from '../harness/lab.ts';
import { startNetwork } from '../harness/server.ts';

const lab = new Lab();
let server, admin, bob;

beforeAll(async () => {
  ({ server, admin } = await startNetwork(lab));
  bob = await server.addUser('bob', 'nas');
});
afterAll(() => lab.close());

test("a device that leaves 100 requests unfinished gets no more of nginx's connections, and others do", async () => {
  const unfinished = String.raw`POST /ca.crt HTTP/1.1\r\nHost: hn.mynet\r\nContent-Length: 9\r\n\r\n`;
  const holder = bob.host.spawn(
    [
      'bash',
      '-c',
      `for n in {1..100}; do exec {fd}<>/dev/tcp/10.99.0.1/80; printf '${unfinished}' >&$fd; done; cat`,
    ],
    { stdin: 'pipe' },
  );
  const fetchCa = (device) => device.curl('http://10.99.0.1/ca.crt');
  await expect.poll(() => fetchCa(bob)).toMatchObject({ status: 429, code: 'too_fast' });
  expect((await fetchCa(admin)).status).toBe(200);
  holder.stdin.end();
  await expect.poll(async () => (await fetchCa(bob)).status).toBe(200);
});
