import { randomBytes } from 'node:crypto';
import { chmodSync, existsSync, mkdirSync, openSync, realpathSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { sha256 } from '../values/digest.ts';
import { conflict } from '../values/refusal.ts';
import { readIfPresent, writeAtomically } from './files.ts';

export const DEFAULT_HOME = '/var/lib/wiretown';
export const RUNTIME_ROOT = '/run/wiretown';
/** The kernel cuts a socket's path after 107 bytes. */
const SOCKET_PATH_LIMIT = 100;

/** Where one network's files lie. */
export class Home {
  readonly path: string;

  constructor(path: string) {
    this.path = resolve(path);
  }

  file(...names: string[]): string {
    return join(this.path, ...names);
  }

  get database(): string {
    return this.file('wiretown.db');
  }

  get reserve(): string {
    return this.file('reserve');
  }

  get pidFile(): string {
    return this.file('up.pid');
  }

  /** Sockets, pid files and generated configs. It lies outside the home, which nginx's workers may not enter. */
  get runtime(): string {
    return `${RUNTIME_ROOT}/${sha256(existsSync(this.path) ? realpathSync(this.path) : this.path).slice(0, 12)}`;
  }

  controlSocket(): string {
    const path = this.file('control.sock');
    if (Buffer.byteLength(path) <= SOCKET_PATH_LIMIT) return path;
    return `/proc/self/fd/${openSync(this.path, 'r')}/control.sock`;
  }

  welcomeFile(interfaceName: string): string {
    return this.file('welcome', `${interfaceName}.conf`);
  }

  create(): void {
    mkdirSync(this.path, { recursive: true, mode: 0o700 });
  }

  createRuntime(): void {
    mkdirSync(this.runtime, { recursive: true });
    for (const folder of [RUNTIME_ROOT, this.runtime]) chmodSync(folder, 0o711);
  }

  /** Makes the key if asked and there is none: a new key would not open an existing network's secrets. */
  masterKey({ create }: { create: boolean }): Buffer {
    const path = this.file('master.key');
    if (create && !existsSync(path)) writeAtomically(path, `${randomBytes(32).toString('base64')}\n`);
    const key = Buffer.from(readIfPresent(path) ?? '', 'base64');
    if (key.length === 32) return key;
    throw conflict(
      'no_master_key',
      `${path} is missing or damaged. The network's secrets need it: restore it from a backup.`,
    );
  }
}
