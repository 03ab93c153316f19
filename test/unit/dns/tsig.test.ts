// Replies that BIND would never send, from a server on loopback. test/lab/names/dns.test.ts covers the real one.
import { createHmac, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { DnsClient } from '../../../lib/dns/client.ts';
import { DnsError, ReplyVerifier } from '../../../lib/dns/tsig.ts';
import { outcome } from '../../harness/rules.ts';

const key = { name: 'k', algorithm: 'hmac-sha512', secret: randomBytes(64) };
const hex = (text) => Buffer.from(text, 'hex');
const sized = (bytes) => Buffer.concat([hex(bytes.length.toString(16).padStart(4, '0')), bytes]);
const bare = (id) => Buffer.concat([id, hex('a8000000000000000000')]);

/** Signs an empty reply by RFC 8945, sharing no code with the client. */
function signedReply(id, requestMac, { secret = key.secret, age = 0, macBytes = 64 } = {}) {
  const [name, algorithm] = [Buffer.from('\x01k\0'), Buffer.from('\x0bhmac-sha512\0')];
  const timers = hex(`${(Math.floor(Date.now() / 1000) - age).toString(16).padStart(12, '0')}012c`);
  const covered = [
    sized(requestMac),
    bare(id),
    name,
    hex('00ff00000000'),
    algorithm,
    timers,
    hex('00000000'),
  ];
  const mac = createHmac('sha512', secret).update(Buffer.concat(covered)).digest().subarray(0, macBytes);
  const data = Buffer.concat([algorithm, timers, sized(mac), id, hex('00000000')]);
  return Buffer.concat([id, hex('a8000000000000000001'), name, hex('00fa00ff00000000'), sized(data)]);
}

async function updateAnsweredBy(answer) {
  const server = createServer((socket) =>
    socket.on('data', (request) =>
      socket.write(sized(answer(request.subarray(2, 4), request.subarray(-70, -6)))),
    ),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const client = new DnsClient({ host: '127.0.0.1', port: server.address().port }, key);
  onTestFinished(() => void [client.close(), server.close()]);
  return outcome(client.update('mynet', [[{ clear: { name: 'a.mynet', type: 'A' } }]]));
}

test('only a reply signed with our key, for our request, now, is believed', async () => {
  expect(await updateAnsweredBy(signedReply)).toBe('accepted');
  expect(await updateAnsweredBy(bare)).toBe('untrusted_reply');
  expect(await updateAnsweredBy((id, mac) => signedReply(id, mac, { secret: randomBytes(64) }))).toBe(
    'untrusted_reply',
  );
  expect(await updateAnsweredBy((id) => signedReply(id, randomBytes(64)))).toBe('untrusted_reply');
  expect(await updateAnsweredBy((id, mac) => signedReply(id, mac, { macBytes: 0 }))).toBe('untrusted_reply');
  expect(await updateAnsweredBy((id, mac) => signedReply(id, mac, { age: 1000 }))).toBe('clock_skew');
});

test('a reply with any byte changed, or cut short, or made of noise, is refused with a DNS error', () => {
  const requestMac = randomBytes(64);
  const good = signedReply(hex('0001'), requestMac);
  // The id is not signed, and names are signed in lower case.
  const flipped = fc.tuple(
    fc.integer({ min: 2, max: good.length - 1 }),
    fc.integer({ min: 1, max: 255 }).filter((mask) => mask !== 0x20),
  );
  const damaged = fc.oneof(
    flipped.map(([at, mask]) => Buffer.from(good.map((byte, index) => (index === at ? byte ^ mask : byte)))),
    fc.nat(good.length - 1).map((length) => good.subarray(0, length)),
    fc.uint8Array({ maxLength: 200 }).map((bytes) => Buffer.from(bytes)),
  );
  expect(new ReplyVerifier(key, requestMac).accept(good)).toBe(true);
  fc.assert(
    fc.property(
      damaged,
      (reply) => void expect(() => new ReplyVerifier(key, requestMac).accept(reply)).toThrow(DnsError),
    ),
  );
});
