import { afterAll, beforeAll, expect, test } from 'vitest';
import { Lab } from '../../harness/lab.ts';
import { startProber } from '../../harness/prober.ts';
import { startNetwork } from '../../harness/server.ts';

const lab = new Lab();
const [PRINTER, PRINTER6] = ['192.168.1.9', 'fd00:1::9'];
let server, admin, nas, printer, fromPrinter;

beforeAll(async () => {
  ({ server, admin } = await startNetwork(lab));
  const lan = await lab.bridge('lan');
  printer = await lab.bare('printer');
  await server.host.plugInto(lan, 'eth1', '192.168.1.1/24', 'fd00:1::1/64');
  await printer.plugInto(lan, 'eth0', `${PRINTER}/24`, `${PRINTER6}/64`);
  for (const gateway of ['192.168.1.1', 'fd00:1::1'])
    await printer.run('ip', 'route', 'add', 'default', 'via', gateway);
  nas = await server.addUser('alice', 'nas');
  [fromPrinter] = await Promise.all([
    startProber(printer),
    startProber(server.host),
    nas.prober(),
    admin.prober(),
  ]);
});
afterAll(() => lab.close());

/** What the packets say, which must also be what "rule check" says. */
async function reaches(...targets) {
  const answers = await fromPrinter(...targets.map(([address, port]) => ({ address, port })));
  for (const [index, [to, port]] of targets.entries()) {
    const { body } = await admin.adminApi('GET', 'reach', {
      from: to.includes(':') ? PRINTER6 : PRINTER,
      to,
      port,
    });
    expect(body.allowed, `${to} ${port}: ${body.reason}`).toBe(answers[index]);
  }
  return answers;
}
const allow = async (from, to, port) => (await admin.adminApi('POST', 'rule', { from, to, port })).body;
const remove = ({ rule }) => admin.adminApi('DELETE', 'rule', { id: rule.id });

test("a host on the server's LAN calls what a rule opens to it, and nothing else", async () => {
  // This names sources in the tunnel, however wide it is.
  const wide = await allow('0.0.0.0/0', 'everyone');
  expect(await reaches([nas.ipv4, 7000])).toEqual([false]);
  await remove(wide);

  const rules = [await allow('192.168.1.0/24', 'alice', '7000'), await allow('lan:fd00:1::/64', 'nas.alice')];
  expect(rules.map(({ rule }) => rule.from)).toEqual(['lan:192.168.1.0/24', 'lan:fd00:1::/64']);
  expect(await reaches([nas.ipv4, 7000], [nas.ipv6, 7001], [nas.ipv4, 7001], [admin.ipv4, 7000])).toEqual([
    true,
    true,
    false,
    false,
  ]);
  expect(await (await nas.prober())(PRINTER)).toEqual([false]);

  const held = { address: nas.ipv4, hold: 'a' };
  expect(await fromPrinter(held)).toEqual([true]);
  for (const rule of rules) await remove(rule);
  expect(await fromPrinter(held)).toEqual([false]);
  expect((await allow('203.0.113.0/24', 'alice')).error.message).toContain('lan:203.0.113.0/24');
});

test("the host's port forward reaches a device by a rule, but never the server's tunnel address or a device without a session", async () => {
  await server.host.run(
    'iptables-nft',
    ...`-t nat -A PREROUTING -i eth1 -p tcp --dport 9000 -j DNAT --to-destination ${nas.ipv4}:8000`.split(
      ' ',
    ),
  );
  const forwarded = { address: '192.168.1.1', port: 9000 };
  expect(await fromPrinter(forwarded)).toEqual([false]);
  await allow('lan:0.0.0.0/0', 'everyone', '8000');
  expect(await fromPrinter(forwarded)).toEqual([true]);
  expect(await reaches(['10.99.0.1', 8000], [admin.ipv4, 8000])).toEqual([false, true]);

  await server.cli('settings', 'set', 'totp', 'required');
  expect(await fromPrinter(forwarded, { address: nas.ipv4, port: 8000 })).toEqual([false, false]);
  expect((await server.json('rule', 'check', PRINTER, 'nas.alice', '--port', '8000')).reason).toContain(
    'two-factor',
  );
});
