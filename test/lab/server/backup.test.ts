import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { packArchive, unpackArchive } from '../../../lib/backup/archive.ts';
import { Lab } from '../../harness/lab.ts';
import { Server, startNetwork } from '../../harness/server.ts';

const lab = new Lab();
let server, admin;

beforeAll(async () => ({ server, admin } = await startNetwork(lab)));
afterAll(() => lab.close());

describe('doctor', () => {
  const faults = async () =>
    Object.fromEntries(
      (await server.json('doctor')).checks
        .filter(({ severity }) => severity === 'error')
        .map(({ name, message, remedy }) => [name, `${message} ${remedy}`]),
    );

  test('finds nothing wrong with a new network', async () => {
    const { exitCode, stdout } = await server.attempt('doctor');
    expect([
      exitCode,
      stdout
        .match(/^ok +(?!apparmor)\w+/gm)
        .map((line) => line.split(/ +/)[1])
        .join(' '),
    ]).toEqual([0, 'tools running interface forwarding ports clock dns chain disk permissions firewalls']);
  });

  test('finds a loose key, a clock that went back, forwarding off and the daemons stopped', async () => {
    await server.stop('TERM');
    await server.signal('KILL', await server.pidOf('named'));
    await server.host.run('bash', '-c', 'chmod 644 home/master.key; sysctl -w net.ipv4.ip_forward=0');
    server.movableClock()(-86_400_000);
    expect(Object.keys(await faults())).toEqual([
      'running',
      'forwarding',
      'ports',
      'clock',
      'dns',
      'chain',
      'permissions',
    ]);
    server.env = {};
    await server.up();
  });
});

describe('backup', () => {
  let heir;

  test('a damaged, foreign or newer file, or a wrong passphrase, is refused and makes no home', async () => {
    heir = new Server(await lab.host('heir'));
    await server.cli('backup', 'plain');
    await server.cli(
      'backup',
      'secret',
      '--passphrase-file',
      server.host.write('passphrase', 'correct horse\n'),
    );
    const [plain, secret] = ['plain', 'secret'].map((name) => readFileSync(join(server.host.dir, name)));
    const archive = await unpackArchive(plain);
    heir.env.WIRETOWN_PASSPHRASE = 'wrong horse';
    const cases = [
      [plain.subarray(0, -100), 'cut short'],
      [secret, 'passphrase is wrong'],
      [readFileSync(join(server.home, 'wiretown.db')), 'not a Wiretown backup'],
      [packArchive({ ...archive, database: { ...archive.database, format: 999 } }), 'newer Wiretown'],
      [packArchive({ ...archive, files: { ...archive.files, '../escape': '' } }), 'whole network'],
    ];
    for (const [bytes, reason] of cases)
      expect(await heir.attempt('restore', heir.host.write('bad', bytes))).toMatchObject({
        exitCode: 1,
        stderr: expect.stringContaining(reason),
      });
    expect([existsSync(heir.home), statSync(join(server.host.dir, 'plain')).mode & 0o777]).toEqual([
      false,
      0o600,
    ]);
  });

  test('made under load and restored on an empty host, every old config, name and certificate works', async () => {
    const alice = await server.addUser('alice', 'pc');
    const [certificate, key] = await Promise.all(
      ['crt', 'key'].map(async (ext) =>
        alice.host.write(ext, (await alice.api('GET', 'ssl', { host: 'pc', ext })).text),
      ),
    );
    await alice.serveHttps(certificate, key);
    await server.host.run(
      'nsupdate',
      '-k',
      'home/bind/tsig.key',
      server.host.write('update', 'server 127.0.0.1\nupdate add byhand.mynet 60 A 192.0.2.2\nsend\n'),
    );
    const load = admin.curl(
      'https://hn.mynet/api/peer?name=busy-[1-100]',
      '--no-globoff',
      '-o',
      '/dev/null',
      '-X',
      'POST',
      '-H',
      `X-Token: ${await admin.getToken()}`,
    );
    await server.cli('backup', 'secret', '--passphrase-file', 'passphrase');
    await load;

    await server.host.run('ip', 'link', 'delete', 'eth0');
    await server.host.powerOff();
    await heir.host.run('ip', 'address', 'add', `${server.host.address}/24`, 'dev', 'eth0');
    heir.env.WIRETOWN_PASSPHRASE = 'correct horse';
    await heir.cli('restore', join(server.host.dir, 'secret'));
    expect((await heir.attempt('restore', join(server.host.dir, 'secret'))).stderr).toContain(
      'holds a network already',
    );
    await heir.up();
    for (const device of [admin, alice]) {
      await device.host.run('ip', 'neigh', 'flush', 'all');
      await device.reconnect();
    }

    expect((await admin.curl('https://www.pc.alice.mynet/')).status).toBe(200);
    expect([await admin.verify(certificate), await admin.host.dig('byhand.mynet')]).toEqual([
      'OK',
      ['192.0.2.2'],
    ]);
    const { peers } = await heir.json('peer', 'list');
    const zone = await heir.host.run('dig', '@127.0.0.1', '-k', 'home/bind/tsig.key', 'AXFR', 'mynet');
    expect(zone.match(/^\S+(?=\.\s+60\s+IN\s+A\s+10\.99\.[1-9])/gm).sort()).toEqual(
      peers.map(({ domain }) => domain).sort(),
    );
  });
});
