// Each way to install, each Node and each npm is used at least once. Only npm reaches the registry; servers run on lab hosts.
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { VERSION } from '../../../lib/host/files.ts';
import { CAPABILITIES } from '../../../server/host/service-unit.ts';
import { Lab, ROOT } from '../../harness/lab.ts';
import { Server } from '../../harness/server.ts';

const NODES = { 20: '20.19.0', 22: '22.24.0', 24: '24.24.0' };
const NPMS = { 10: '10.9.11', 12: '12.2.3' };
const LIMIT = 600_000;

const lab = new Lab();
const work = mkdtempSync(join(tmpdir(), 'wiretown-install-'));
const source = join(work, 'source');
const environment = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) =>
      !/^(NODE_ENV|npm_(package|lifecycle|config_(local_prefix|global_prefix|allow_scripts)))/.test(name),
  ),
);

const run = (PATH, cwd, command, ...args) =>
  execa(command, args, {
    cwd,
    all: true,
    extendEnv: false,
    env: { ...environment, PATH, npm_config_prefer_offline: 'true' },
  });

function folder(name) {
  mkdirSync(join(work, name));
  return join(work, name);
}

/** A PATH that starts with the given versions of Node and npm. */
function pathWith(node, npm) {
  const bin = mkdtempSync(join(work, 'bin-'));
  symlinkSync(join(work, `tools/node_modules/node${node}/bin/node`), join(bin, 'node'));
  symlinkSync(join(work, `tools/node_modules/npm${npm}/bin/npm-cli.js`), join(bin, 'npm'));
  return `${bin}:${process.env.PATH}:/usr/sbin:/sbin`;
}

beforeAll(async () => {
  await run(
    process.env.PATH,
    folder('tools'),
    ...'npm install --prefix . --ignore-scripts --no-bin-links --no-audit --no-fund'.split(' '),
    ...Object.entries(NODES).map(
      ([name, version]) => `node${name}@npm:node-linux-${process.arch}@${version}`,
    ),
    ...Object.entries(NPMS).map(([name, version]) => `npm${name}@npm:npm@${version}`),
  );
  await run(
    process.env.PATH,
    ROOT,
    'bash',
    '-ec',
    `git -c safe.directory="$PWD" ls-files -z --cached --others --exclude-standard |
       tar c --null --ignore-failed-read -T - | tar x --no-same-owner -C "$0"
     cd "$0"
     git init -q && git add -A && git -c user.name=Test -c user.email=test@example.org commit -qm Test`,
    folder('source'),
  );
}, LIMIT);
afterAll(async () => {
  await lab.close();
  rmSync(work, { recursive: true });
});

/** Installs into a new folder, and returns a server that runs the installed command on the given Node. */
async function install(name, { node, npm }, ...args) {
  const [PATH, prefix] = [pathWith(node, npm), folder(name)];
  await run(PATH, prefix, 'npm', 'install', '--prefix', prefix, '--no-audit', '--no-fund', ...args);
  const server = new Server(await lab.host(name));
  server.command = ['wiretown'];
  server.env = { PATH: `${join(prefix, args.includes('--global') ? 'bin' : 'node_modules/.bin')}:${PATH}` };
  return server;
}

const nodeOf = (server) => server.host.run(`/proc/${server.pid}/exe`, '--version');

async function mainJob(server) {
  const admin = await server.connect(`${server.host.name}-admin`, server.welcome);
  const { status, body } = await admin.api('POST', 'peer', { name: 'tv' });
  expect([status, await admin.host.dig('tv.admin.mynet'), await server.tunnels()]).toEqual([
    201,
    [body.peer.ipv4],
    expect.arrayContaining([body.peer.pubkey]),
  ]);
  expect((await admin.api('GET', 'ssl', { host: 'tv' })).text).toContain('BEGIN CERTIFICATE');
  expect((await admin.curl('https://admin.hn.mynet/')).text).toContain('<title>Admin panel');
  return admin;
}

test(
  'from a git URL, globally, with npm 10 on Node 20.19',
  async () => {
    const server = await install('git-global', { node: 20, npm: 10 }, '--global', `git+file://${source}`);
    await mainJob(await server.up());
    expect(await nodeOf(server)).toBe(`v${NODES[20]}`);
  },
  LIMIT,
);

test(
  'from a git URL, locally, with npm 12 on Node 22',
  async () => {
    const server = await install(
      'git-local',
      { node: 22, npm: 12 },
      '--allow-git=root',
      `git+file://${source}`,
    );
    await mainJob(await server.up());
    expect(await nodeOf(server)).toBe(`v${NODES[22]}`);
  },
  LIMIT,
);

test(
  'in a clone that has the npm packages of an older version, "npm start" replaces them, and starts time after time on Node 24',
  async () => {
    const PATH = pathWith(24, 12);
    const leftover = join(source, 'node_modules/better-sqlite3');
    mkdirSync(leftover, { recursive: true });
    const { packages } = JSON.parse(readFileSync(join(source, 'package-lock.json')));
    writeFileSync(
      join(source, 'node_modules/.package-lock.json'),
      JSON.stringify({ packages: { ...packages, 'node_modules/better-sqlite3': { version: '12.11.1' } } }),
    );
    const { all } = await run(PATH, source, 'npm', 'start', '--silent', '--', '--help');
    expect(all).toMatch(/^==> Fetching npm packages and building\nUsage: wiretown up/);
    expect([existsSync(leftover), existsSync(join(source, 'node_modules/vitest'))]).toEqual([false, false]);

    const server = new Server(await lab.host('clone'));
    server.command = [join(source, 'wiretown')];
    server.env = { PATH, WIRETOWN_HOME: server.home, npm_config_update_notifier: 'false' };
    const start = () =>
      server.start(server.host.spawn(['npm', '--prefix', source, 'start'], { env: server.env, all: true }));
    for (let round = 0; round < 3; round++) {
      await start();
      expect((await server.stop('INT')).exitCode).toBe(0);
    }
    await mainJob(await start());
    expect([await nodeOf(server), server.output]).toEqual([
      `v${NODES[24]}`,
      expect.not.stringContaining('==>'),
    ]);
  },
  LIMIT,
);

async function pack() {
  await run(pathWith(22, 10), source, 'npm', 'pack', '--pack-destination', work);
  return join(work, `wiretown-${VERSION}.tgz`);
}

test(
  'the package brings no other package and no install script, and has SQLite for both processors',
  async () => {
    await install('packed-local', { node: 22, npm: 10 }, '--offline', await pack());
    const { packages } = JSON.parse(readFileSync(join(work, 'packed-local/package-lock.json')));
    expect(Object.keys(packages)).toEqual(['', 'node_modules/wiretown']);
    expect(packages['node_modules/wiretown']).not.toHaveProperty('hasInstallScript');
    expect(readdirSync(join(work, 'packed-local/node_modules/wiretown/dist/prebuilds'))).toEqual([
      'linux-arm64',
      'linux-x64',
    ]);
  },
  LIMIT,
);

test(
  "from a package, globally, with npm 12 on Node 24, through the container's entry point, with the container's capabilities and a read-only /proc/sys",
  async () => {
    const server = await install('packed-global', { node: 24, npm: 12 }, '--global', await pack());

    const compose = (
      await execa('docker-compose', ['config'], { cwd: ROOT, env: { WIRETOWN_ENDPOINT: 'vpn.example.org' } })
    ).stdout;
    expect(/cap_add:\n((?: +- \w+\n)+)/.exec(compose)[1].match(/\w+/g).sort()).toEqual(
      CAPABILITIES.toSorted(),
    );
    await server.host.run(
      'sysctl',
      '-w',
      ...[...compose.matchAll(/(net\.[\w.]+): '?(\d)/g)].map(([, name, value]) => `${name}=${value}`),
    );
    await server.host.run('mount', '--bind', '-o', 'ro', '/proc/sys', '/proc/sys');
    const confined = [
      'setpriv',
      '--no-new-privs',
      '--bounding-set',
      ['-all', ...CAPABILITIES.map((name) => `+${name.toLowerCase()}`)].join(),
    ];
    const env = {
      WIRETOWN_ENDPOINT: server.host.address,
      WIRETOWN_HOME: server.home,
      ...server.env,
    };
    const start = () =>
      server.start(
        server.host.spawn([...confined, join(ROOT, 'etc/docker-entrypoint.sh')], { env, all: true }),
      );
    await start();
    const admin = await mainJob(server);
    expect((await server.host.spawn([...confined, 'wiretown', 'status'], { env })).exitCode).toBe(0);

    // What systemd does for a restart or an upgrade: SIGTERM to the main process alone.
    const ping = admin.host.spawn(['bash', '-c', 'echo $$ >ping.pid; exec ping -q -i 0.05 -w 60 10.99.0.1']);
    await server.stop('TERM');
    await start();
    await admin.host.run('bash', '-c', 'kill -INT $(cat ping.pid)');
    const [, sent, received] = /(\d+) packets transmitted, (\d+) received/.exec((await ping).stdout);
    expect([sent > 10, sent - received <= 1]).toEqual([true, true]);
  },
  LIMIT,
);

test('the systemd unit passes systemd-analyze, and uninstalling leaves the data', async () => {
  const server = await new Server(await lab.host('systemd')).up();
  const unit = join(server.host.dir, 'wiretown.service');
  await server.cli('service', 'install', '--unit-dir', server.host.dir);
  expect(await server.host.attempt('systemd-analyze', 'verify', unit)).toMatchObject({
    exitCode: 0,
    stderr: expect.not.stringContaining('wiretown'),
  });
  expect(readFileSync(unit, 'utf8')).toMatch(/^KillMode=process$[^]*^ProtectSystem=strict$/m);
  await server.cli('service', 'uninstall', '--unit-dir', server.host.dir);
  expect([existsSync(unit), existsSync(join(server.home, 'wiretown.db')), await server.tunnels()]).toEqual([
    false,
    true,
    [],
  ]);
});
