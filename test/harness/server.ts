import { mkdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { Device } from './device.ts';
import { ROOT, until } from './lab.ts';

/** The built `wiretown` command on a lab host. */
export class Server {
  command = [process.execPath, join(ROOT, 'dist/cli/main.js')];
  /** All that every `up` has printed. */
  output = '';
  env = {};
  tld = 'mynet';
  name = 'hn';

  constructor(host) {
    this.host = host;
    this.home = join(host.dir, 'home');
  }

  get domain() {
    return `${this.name}.${this.tld}`;
  }

  attempt(...args) {
    return this.host.spawn([...this.command, '--home', this.home, ...args], {
      env: this.env,
      timeout: 80_000,
    });
  }

  async cli(...args) {
    const result = await this.attempt(...args);
    if (result.failed) throw new Error(`wiretown ${args.join(' ')}: ${result.stderr}`);
    return result.stdout;
  }

  async json(...args) {
    return JSON.parse((await this.attempt(...args, '--json')).stdout);
  }

  up(...flags) {
    if (flags.includes('--tld')) this.tld = flags[flags.indexOf('--tld') + 1];
    return this.start(
      this.host.spawn([...this.command, 'up', '--home', this.home, ...flags], { env: this.env, all: true }),
    );
  }

  /** Takes a process that runs `up`, and waits until it is ready. */
  async start(process) {
    const start = this.output.length;
    let ended = false;
    this.process = process;
    this.process.all.on('data', (chunk) => (this.output += chunk));
    void this.process.then(() => (ended = true));
    await until(
      () => `Ready:\n${this.output}`,
      () => ended || /^Ready/m.test(this.output.slice(start)),
      // The benchmark starts very large networks. Tests have their own limit.
      300_000,
    );
    if (ended) throw new Error(`up ended: ${this.output.slice(start)}`);
    return this;
  }

  get pid() {
    return readFileSync(join(this.homeFromHere, 'up.pid'), 'utf8').trim();
  }

  /** The home as the test's own process finds it, also when a disk is mounted there on the lab host alone. */
  get homeFromHere() {
    return this.hasSmallDisk ? `/proc/${this.host.init.pid}/root${this.home}` : this.home;
  }

  /** Call before `up`. */
  async useSmallDisk(megabytes) {
    this.hasSmallDisk = true;
    mkdirSync(this.home);
    await this.host.run('mount', '-t', 'tmpfs', '-o', `size=${megabytes}m,mode=711`, 'tmpfs', this.home);
  }

  signal(name, pid = this.pid) {
    return this.host.run('bash', '-c', 'kill "-$0" "$1"', name, pid);
  }

  async stop(signal) {
    await this.signal(signal);
    return this.process;
  }

  /** Does at once what the server does every 30 seconds. */
  runJobs() {
    return this.signal('USR2');
  }

  /** Call before `up`. Returns a function that sets how far the server's clock is from the real one. */
  movableClock() {
    const file = this.host.write('clock', '0');
    const shim = `const { now } = Date; Date.now = () => now() + Number(require('fs').readFileSync(${JSON.stringify(file)}, 'utf8'));`;
    this.env.NODE_OPTIONS = `--require ${this.host.write('clock.cjs', shim)}`;
    return (offset) => renameSync(this.host.write('clock.new', String(offset)), file);
  }

  /** The oldest living process of that name on the server's host, which has a process table of its own. */
  async pidOf(name) {
    return (await this.host.attempt('pgrep', '--oldest', '--exact', '--runstates', 'R,S,D,T', name)).stdout;
  }

  get welcome() {
    return readFileSync(join(this.home, 'welcome', `${this.tld.slice(0, 15)}.conf`), 'utf8');
  }

  async tunnels() {
    return (await this.host.attempt('wg', 'show', this.tld, 'peers')).stdout.split('\n').filter(Boolean);
  }

  dig(...query) {
    return this.host.dig('@127.0.0.1', ...query);
  }

  /** A new lab host that is connected with the given config and trusts the CA. */
  async connect(name, config) {
    const device = new Device(await this.host.lab.host(name), this);
    await device.connect(config);
    await device.fetchCa();
    return device;
  }

  async addUser(user, device, ...flags) {
    return this.connect(
      `${user}-${device}`,
      await this.cli('user', 'add', user, '--device', device, ...flags),
    );
  }

  async addPeer(user, device, ...flags) {
    return this.connect(`${user}-${device}`, await this.cli('peer', 'add', user, device, ...flags));
  }
}

/** A running network whose first admin is connected. */
export async function startNetwork(lab, ...flags) {
  const server = await new Server(await lab.host('server')).up(...flags);
  return { server, admin: await server.connect('admin', server.welcome) };
}
