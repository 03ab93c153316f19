import { closeSync, constants, existsSync, openSync, statSync } from 'node:fs';
import { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { log } from './log.ts';
import {
  endGroup,
  endLeftover,
  forgetDaemon,
  livingDaemon,
  noteDaemon,
  noteIntent,
  signal,
} from './processes.ts';
import { CHILD_ENV, run } from './run.ts';

export interface DaemonSpec {
  name: string;
  runtime: string;
  command: string;
  args: string[];
  cwd?: string;
  /** Runs before every start, to put back files that the daemon needs. */
  prepare?: () => void;
  onLine?: (line: string) => void;
  /** Set for a daemon that outlives the Node process, and that the next `up` takes over. */
  lasting?: {
    /** A named pipe for its output. Unlike a plain pipe, a later process can open it again. */
    pipe: string;
    /** A daemon that was started under another version is replaced instead. */
    version: () => string;
    onAdopted: () => void;
  };
}

interface Running {
  pid: number;
  /** Resolves with the reason why the daemon ended. */
  ended: Promise<string>;
  /** Lets this process exit while the daemon runs. */
  letGo: () => void;
}

/** A child process that is started again whenever it ends. */
export class Daemon {
  #running: Running | undefined;
  #stopped = true;
  #delay = 0;
  #timer: NodeJS.Timeout | undefined;
  #supervising: Promise<void> | undefined;
  #starting: Promise<unknown> | undefined;
  #lastLines: string[] = [];
  /** Why the daemon last ended, in its own words. */
  lastFailure: string | undefined;

  constructor(private readonly spec: DaemonSpec) {}

  get running(): boolean {
    return this.#running !== undefined;
  }

  start(): void {
    if (!this.#stopped) return;
    this.#stopped = false;
    this.#supervising = this.#supervise();
  }

  signal(name: NodeJS.Signals): void {
    if (this.#running) signal(this.#running.pid, name);
  }

  async stop(): Promise<void> {
    await this.#stopSupervising();
    if (this.#running) await endGroup(this.#running.pid);
    // Waits for the supervisor. Otherwise a start that follows at once would take this stop for a crash, and run a
    // second copy.
    await Promise.race([this.#supervising, sleep(3000, undefined, { ref: false })]);
    forgetDaemon(this.spec.runtime, this.spec.name);
  }

  /** Leaves a lasting daemon running by itself. */
  async leave(): Promise<void> {
    await this.#stopSupervising();
    this.#running?.letGo();
  }

  async #stopSupervising(): Promise<void> {
    this.#stopped = true;
    clearTimeout(this.#timer);
    await this.#starting?.catch(() => {});
  }

  async #supervise(): Promise<void> {
    const started = performance.now();
    const cause = await this.#runOnce().catch((error: Error) => error.message);
    if (this.#stopped) return;
    this.lastFailure = [cause, ...this.#lastLines].join('\n');
    log.warn({ output: this.#lastLines }, `${this.spec.name} ended (${cause}); starting it again`);
    this.#delay = performance.now() - started > 5000 ? 100 : Math.min(this.#delay * 2 + 100, 5000);
    this.#timer = setTimeout(() => (this.#supervising = this.#supervise()), this.#delay);
  }

  async #runOnce(): Promise<string> {
    const { name, runtime, command, lasting } = this.spec;
    this.#lastLines = [];
    const starting = this.#launch();
    this.#starting = starting;
    const { pid, ended } = await starting;
    try {
      noteDaemon(runtime, name, { pid, name: command, version: lasting && this.#version() });
      return await ended;
    } finally {
      await endGroup(pid);
      this.#running = undefined;
    }
  }

  async #launch(): Promise<Running> {
    const { name, runtime, prepare, lasting } = this.spec;
    prepare?.();
    if (!lasting) return (this.#running = await this.#spawn());
    if (!existsSync(lasting.pipe)) await run('mkfifo', ['--mode=600', lasting.pipe]);
    const earlier = livingDaemon(runtime, name);
    if (earlier?.version !== this.#version()) await endLeftover(runtime, name);

    const fd = openSync(lasting.pipe, constants.O_RDONLY | constants.O_NONBLOCK);
    const output = new Socket({ fd, writable: false }).unref();
    this.#readLines(output);
    // Checked again now that the pipe is open, because the pipe's closing is our only sign that an adopted daemon has
    // gone.
    const pid = livingDaemon(runtime, name)?.pid;
    if (pid) {
      const ended = new Promise<string>((resolve) =>
        output.once('close', () => resolve('its output closed')),
      );
      this.#running = { pid, ended, letGo: () => {} };
      lasting.onAdopted();
      return this.#running;
    }
    const writer = openSync(lasting.pipe, constants.O_WRONLY);
    return (this.#running = await this.#spawn(writer).finally(() => closeSync(writer)));
  }

  #version(): string {
    const { args, lasting } = this.spec;
    return JSON.stringify([args, lasting?.version(), lasting && statSync(lasting.pipe).ino]);
  }

  async #spawn(output: number | 'pipe' = 'pipe'): Promise<Running> {
    const { name, runtime, command, args, cwd } = this.spec;
    noteIntent(runtime, name, [command, ...args]);
    // Its own process group keeps the terminal's Ctrl-C away from it: we stop things in order.
    const child = execa(command, args, {
      cwd,
      env: CHILD_ENV,
      extendEnv: false,
      // execa takes any file descriptor, though its types list only the first few.
      stdio: ['ignore', output as 'pipe', output as 'pipe'],
      detached: true,
      cleanup: false,
      buffer: false,
      reject: false,
    });
    if (child.pid === undefined) throw new Error((await child).shortMessage ?? 'it could not be started');
    if (output === 'pipe') for (const stream of [child.stdout, child.stderr]) this.#readLines(stream);
    return {
      pid: child.pid,
      ended: new Promise((resolve) =>
        child.once('exit', (code, killer) => resolve(killer ?? `status ${code}`)),
      ),
      letGo: () => child.unref(),
    };
  }

  #readLines(input: Readable): void {
    createInterface({ input }).on('line', (line) => {
      this.#lastLines = [...this.#lastLines.slice(-3), line];
      log.debug(`${this.spec.name}: ${line}`);
      this.spec.onLine?.(line);
    });
  }
}
