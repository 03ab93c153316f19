import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { bindFolder } from '../../../lib/dns/bind.ts';
import { Lab } from '../../harness/lab.ts';
import { Server, startNetwork } from '../../harness/server.ts';

const lab = new Lab();
let server, admin, secret;

beforeAll(async () => {
  ({ server, admin } = await startNetwork(lab));
  secret = /secret "(.*)"/.exec(readFileSync(join(server.home, 'bind/tsig.key'), 'utf8'))[1];
});
afterAll(() => lab.close());

async function update(request) {
  const { stdout, stderr } = await server.host.program('test/harness/dns-update.ts', [], {
    input: JSON.stringify({ name: 'wiretown', secret, zone: 'mynet', count: 1, skew: 0, ...request }),
  });
  return JSON.parse(stdout || stderr);
}

test('thousands of records go in over TCP in several messages, come back in a signed transfer, and go out again', async () => {
  expect(await update({ count: 6000 })).toEqual({ afterAdding: 6000, afterRemoving: 1 });
});

test('a wrong secret, an unknown key, a wrong clock and a wrong zone each get their own message', async () => {
  const errors = [
    await update({ secret: 'AAAA' }),
    await update({ name: 'other' }),
    await update({ skew: 3_600_000 }),
    await update({ zone: 'other' }),
  ];
  expect(errors).toEqual([
    { code: 'wrong_secret', message: expect.stringContaining('different secret') },
    { code: 'unknown_key', message: expect.stringContaining('"other"') },
    { code: 'clock_skew', message: expect.stringMatching(/differ by 3[56]\d\d s/) },
    { code: 'wrong_zone', message: expect.stringContaining('zone "other"') },
  ]);
});

test('a member can neither update nor transfer the zone', async () => {
  const script = admin.host.write(
    'update',
    'server 10.99.0.1\nzone mynet\nupdate add x.mynet 60 A 192.0.2.1\nsend\n',
  );
  expect((await admin.host.attempt('nsupdate', script)).stderr).toContain('REFUSED');
  expect(await admin.host.run('dig', 'AXFR', 'mynet')).toContain('Transfer failed');
});

test('"no such name" is cached for seconds', async () => {
  expect(await admin.host.run('dig', '+noall', '+authority', 'later.admin.mynet')).toMatch(
    /^mynet\.\s+5\s+IN\s+SOA/,
  );
});

test('every type of record reaches BIND intact, and one of several can be deleted', async () => {
  const text = `"quoted" \\ ; <img onerror>\nPostUp = é${'x'.repeat(300)}`;
  const records = [
    ['@', 'A', '10.99.1.1', ['10.99.1.1']],
    ['@', 'AAAA', 'FD00::0:1', ['fd00::1']],
    ['@', 'MX', '10 pc', ['10 pc.admin.mynet.']],
    ['_sip._udp', 'SRV', '0 5 5060 PC.admin.mynet.', ['0 5 5060 pc.admin.mynet.']],
    ['www', 'CNAME', 'pc', ['pc.admin.mynet.']],
  ];
  for (const [name, type, value, answer] of records) {
    const { status, body } = await admin.api('POST', 'record', { name, type: type.toLowerCase(), value });
    expect([status, await admin.host.dig(type, body.record.domain)]).toEqual([201, answer]);
  }
  for (const value of [text, 'second'])
    await admin.api('POST', 'record', { name: 'notes', type: 'TXT', value });
  await admin.api('DELETE', 'record', { name: 'notes', type: 'TXT', value: 'second' });
  const [answer, ...rest] = await admin.host.dig('TXT', 'notes.admin.mynet');
  const strings = answer
    .slice(1, -1)
    .split('" "')
    .map((part) =>
      Buffer.from(
        part.replace(/\\(\d{3}|.)/g, (_all, code) => (code.length === 3 ? String.fromCharCode(code) : code)),
        'latin1',
      ),
    );
  expect([rest, strings[0].length, Buffer.concat(strings).toString()]).toEqual([[], 255, text]);
});

test("other names are forwarded to the host's resolver, or to the configured one", async () => {
  const upstream = await lab.host('upstream');
  upstream.program('test/harness/dns-upstream.ts');
  await upstream.waitForPort(5300);
  await server.cli('settings', 'set', 'forwarders', `${upstream.address}:5300`);
  expect(await admin.host.dig('www.example.org')).toEqual(['203.0.113.2']);

  const second = new Server(await lab.host('second'));
  await second.host.run(
    'bash',
    '-c',
    `printf 'nameserver 127.0.0.1\nnameserver ${upstream.address}\n' >/etc/resolv.conf`,
  );
  await second.up();
  expect(await second.dig('www.example.org')).toEqual(['203.0.113.1']);
});

test("under AppArmor, BIND's files lie where the packaged profile lets it write", () => {
  const allowed = [
    ...readFileSync('/etc/apparmor.d/usr.sbin.named', 'utf8').matchAll(/^\s*(\/\S+\/)\*\* l?rw,/gm),
  ].map((match) => match[1]);
  expect(allowed.some((folder) => bindFolder('/home/x/bind', 'id', true).startsWith(folder))).toBe(true);
  expect(bindFolder('/home/x/bind', 'id', false)).toBe('/home/x/bind');
});
