// Servers as other tools leave them; see test/fixtures/import/README.md.
import { cpSync, existsSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { expect, test } from 'vitest';
import { withNetwork } from '../../../server/home/open.ts';
import { newHome } from '../../harness/import-home.ts';
import { scratchFolder } from '../../harness/rules.ts';

const FIXTURES = join(import.meta.dirname, '../../fixtures/import');

function setUp(tool, host = {}) {
  const folder = join(scratchFolder(), tool);
  cpSync(join(FIXTURES, tool), folder, { recursive: true });
  const files = readdirSync(folder, { recursive: true }).map((name) => join(folder, name));
  for (const file of files.filter((name) => name.endsWith('.sql'))) {
    const database = new DatabaseSync(file.replace(/sql$/, 'db'));
    database.exec(readFileSync(file, 'utf8'));
    database.close();
  }
  const rules = join(folder, 'host-rules');
  const firewalls = existsSync(rules)
    ? [{ where: rules, text: readFileSync(rules, 'utf8'), saved: true }]
    : [];
  return {
    ...newHome({ firewalls, ...host }),
    folder,
    config: files.find((name) => name.endsWith('/wg0.conf')),
  };
}

const summary = (peers) => peers.map(({ name, ipv4, state }) => `${name} ${ipv4} ${state}`);

test.each([
  [
    'pivpn',
    ['kims-phone 10.143.27.2 active', 'old-work-laptop 10.143.27.3 disabled', 'tv 10.143.27.4 active'],
    [24, 'home.example.org:4500', 51820, 'on'],
  ],
  [
    'angristan',
    ['work-pc 10.66.66.2 active', 'pixel-8 10.66.66.3 active'],
    [24, '203.0.113.7:57411', 57411, 'on'],
  ],
  ['nyr', ['client 10.7.0.2 active', 'end-table 10.7.0.3 active'], [24, '203.0.113.8:51820', 51820, 'on']],
  [
    'linuxserver',
    ['myphone 10.13.13.2 active', 'peer2 10.13.13.3 active'],
    [24, 'nas.example.org:51999', 51999, 'on'],
  ],
  [
    'wireguard-ui',
    ['bob-work 10.252.1.1 active', 'bob-home 10.252.1.3 active', 'lost-ipad 10.252.1.2 disabled'],
    [24, 'ui.example.org:51820', 51820, 'off'],
  ],
  [
    'wgdashboard',
    ['front-desk 10.24.0.2 active', '10-24-0-4 10.24.0.4 active', 'contractor 10.24.0.3 disabled'],
    [24, 'dash.example.org:51820', 51820, 'on'],
  ],
  [
    'wg-portal',
    ['lena-laptop 10.11.12.2 active', 'lab-printer 10.11.12.4 active', 'intern 10.11.12.3 disabled'],
    [24, 'portal.example.org:51820', 51820, 'off'],
  ],
])('%s moves in with no flag', async (tool, expected, [prefix, endpoint, listens, egress]) => {
  const { config, runFile, outline } = setUp(tool);
  const { peers, warnings } = await runFile(config);
  expect(summary(peers)).toEqual(expected);
  expect(await outline()).toEqual({ prefix, endpoint, listens, egress });
  expect(warnings.join('\n')).toContain(`egress is ${egress}`);
  expect(warnings.join('\n')).not.toMatch(/not imported|not carried over|interface_file|[A-Za-z0-9+/]{43}=/);
});

test('Algo moves in, and its resolver on a loopback address stays in reach', async () => {
  const { config, home, runFile, outline } = setUp('algo', {
    addresses: ['127.0.0.1/8', '172.27.80.9/32', '172.27.80.10/32'].map((cidr) => ({ device: 'lo', cidr })),
    listeners: ['127.0.0.1', '172.27.80.9'].map((address) => ({
      protocol: 'udp',
      address,
      port: 53,
      owner: 'x',
    })),
  });
  const { peers } = await runFile(config, { endpoint: '203.0.113.9' });
  expect(summary(peers)).toEqual(['phone 10.49.0.2 active', 'ana-example-org 10.49.0.4 active']);
  expect(await outline()).toEqual({
    prefix: 16,
    endpoint: '203.0.113.9:51820',
    listens: 51820,
    egress: 'on',
  });
  const rules = await withNetwork(home, ({ store }) => store.db.selectFrom('rules').selectAll().execute());
  expect(rules.map((it) => `${it.toRef} ${it.protocol} ${it.firstPort}-${it.lastPort}`).sort()).toEqual([
    '172.27.80.9/32 tcp 53-53',
    '172.27.80.9/32 udp 53-53',
  ]);
});

test("of the resolvers in devices' configs, only a private one gets a rule", async () => {
  const { config, runFile } = setUp('pivpn');
  const { warnings } = await runFile(config, { dryRun: true });
  expect(warnings.join().match(/resolver at [\d.]+/g)).toEqual(['resolver at 192.168.1.53']);
});

test("linuxserver's devices also go by the names in its file", async () => {
  const { config, runFile } = setUp('linuxserver');
  const { peers } = await runFile(config, { dryRun: true, owner: ['peer_myPhone=kim'], admin: ['myphone'] });
  expect(peers[0]).toMatchObject({ domain: 'myphone.kim.mynet', role: 'admin' });
});

test.each([
  ['wireguard-ui', 'db', '10.252.1.4', '10.252.1.2'],
  ['wgdashboard', 'db', '10.24.0.5', '10.24.0.3'],
  ['wg-portal', 'data', '10.11.12.5', '10.11.12.3'],
])(
  'without the data of %s, the import says so and keeps the gap, which the data fills later',
  async (tool, data, next, gap) => {
    const { config, folder, home, runFile, nextAddress, exported } = setUp(tool);
    const elsewhere = scratchFolder();
    renameSync(join(folder, data), join(elsewhere, data));
    const first = await runFile(config, { endpoint: 'vpn.example.org' });
    expect(first.peers).toHaveLength(2);
    expect(first.warnings.join()).toMatch(/disabled peers outside this file.*--panel-data/);
    expect(await nextAddress()).toBe(next);

    const { peers } = await runFile(config, { panelData: elsewhere });
    expect(peers[2]).toMatchObject({ ipv4: gap, state: 'disabled' });
    expect(await exported()).toMatch(/#! PresharedKey = \S{44}/);

    const stored = readFileSync(home.database, 'latin1') + (await exported());
    const theirs = readdirSync(join(elsewhere, data), { recursive: true })
      .filter((name) => /clients\/|\.sql$/.test(name))
      .map((name) => readFileSync(join(elsewhere, data, name), 'utf8'))
      .join();
    const privateKeys = theirs.match(
      /(?<="private_key": "|into wg0\w* values \('\S{44}', '|into peers values .*[a-z]', ')\S{43}=(?="|', '(1\.1|\S{44}))/g,
    );
    expect(privateKeys).toHaveLength(3);
    for (const key of privateKeys) expect(stored).not.toContain(key);
  },
);

test("wg-portal's expiry dates come along", async () => {
  const { config, runFile } = setUp('wg-portal');
  expect((await runFile(config, { dryRun: true })).peers[0].expires).toBe('2099-01-31T00:00:00.000Z');
});

test("another server's data is refused if it is named, and ignored if it only lies nearby", async () => {
  const nyr = setUp('nyr');
  for (const [tool, data] of [
    ['wireguard-ui', 'db'],
    ['wgdashboard', 'db'],
    ['wg-portal', 'data'],
    ['pivpn', 'configs'],
  ]) {
    const other = setUp(tool).folder;
    await expect(nyr.runFile(nyr.config, { dryRun: true, panelData: other })).rejects.toThrow(
      'holds no data',
    );
    cpSync(join(other, data), join(nyr.folder, data), { recursive: true });
    const { peers, warnings } = await nyr.runFile(nyr.config, { dryRun: true });
    expect([peers.length, /resolver|were read from/.test(warnings.join())], tool).toEqual([2, false]);
    rmSync(join(nyr.folder, data), { recursive: true });
  }
});
