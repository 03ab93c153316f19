import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import { execa } from 'execa';
import { appArmorProfiles } from './apparmor.ts';
import { wgCommand } from './wg-command.ts';

const SYSTEM_FOLDERS = ['/usr/local/sbin', '/usr/sbin', '/sbin', '/usr/bin', '/bin'];
const SEARCH_PATH = [...(process.env.PATH?.split(delimiter) ?? []), ...SYSTEM_FOLDERS];

/** Children get no more of our environment than this: it may hold a passphrase. */
export const CHILD_ENV = {
  PATH: SEARCH_PATH.join(delimiter),
  LC_ALL: 'C',
  WG_ENDPOINT_RESOLUTION_RETRIES: '0',
};

export const isInstalled = (command: string): boolean => findProgram(command) !== undefined;

export function findProgram(command: string): string | undefined {
  return SEARCH_PATH.map((folder) => join(folder, command)).find((path) => {
    try {
      accessSync(path, constants.X_OK);
      return true;
    } catch {
      return false;
    }
  });
}

const TIMEOUT = 60_000;

export interface Outcome {
  ok: boolean;
  stdout: string;
  stderr: string;
}

interface Options {
  input?: string;
  /** For wg: the file that it reads, as its last argument. */
  configFile?: string;
}

/** Runs a program to its end, with its arguments as they are, and reports how it went. */
export async function attempt(command: string, args: string[], options: Options = {}): Promise<Outcome> {
  const [program, ...words] =
    command === 'wg' ? wgCommand(appArmorProfiles(), args, options.configFile) : [command, ...args];
  const child = execa(program, words, {
    input: options.input,
    // A process group of its own keeps the terminal's Ctrl-C from ending it halfway.
    detached: true,
    stdin: options.input === undefined ? 'ignore' : 'pipe',
    env: CHILD_ENV,
    extendEnv: false,
    reject: false,
    cleanup: false,
  });
  // execa's own timeout ends only the first process, and then waits for any other that holds the output open.
  let timedOut = false;
  const timer = setTimeout(() => {
    timedOut = true;
    try {
      process.kill(-child.pid!, 'SIGKILL');
    } catch {
      // The whole group has ended already.
    }
  }, TIMEOUT);
  const result = await child;
  clearTimeout(timer);
  const cause =
    result.code === 'ENOENT' ? 'it is not installed' : timedOut ? 'it did not finish' : result.code;
  return { ok: !result.failed, stdout: result.stdout ?? '', stderr: result.stderr?.trim() || (cause ?? '') };
}

/** Returns a program's output. Unlike execa's own errors, this one never repeats the output, which may hold keys. */
export async function run(command: string, args: string[], options: Options = {}): Promise<string> {
  const { ok, stdout, stderr } = await attempt(command, args, options);
  if (ok) return stdout;
  throw new Error(`${command} ${args[0] ?? ''} failed: ${stderr.slice(0, 500) || 'it gave no reason'}`);
}
