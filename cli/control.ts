import { existsSync } from 'node:fs';
import { request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import { Home } from '../lib/host/home.ts';
import type { Method } from '../lib/http/route.ts';

export const homeOf = (command: Command): Home => new Home(command.optsWithGlobals<{ home: string }>().home);

export class NotRunning extends Error {
  constructor(home: Home) {
    super(
      `Wiretown is not running in ${home.path}. Start it with "wiretown up", or name its folder with --home.${existsSync(home.runtime) ? ' The tunnels and DNS of its last run may still be up; "wiretown down" ends them.' : ''}`,
    );
  }
}

type Parameters = Record<string, unknown>;

/** Calls the admin API as root, through the control socket of the running `up`. */
export function fetchBytes(
  home: Home,
  method: Method,
  path: string,
  parameters: Parameters = {},
): Promise<Buffer> {
  const body = JSON.stringify(parameters);
  const headers = { 'content-type': 'application/json', 'content-length': Buffer.byteLength(body) };
  return new Promise((resolve, reject) => {
    if (!existsSync(home.path)) throw new NotRunning(home);
    request({ socketPath: home.controlSocket(), method, path, headers, agent: false }, (response) => {
      if (response.headers['x-note']) console.error(`Note: ${String(response.headers['x-note'])}`);
      buffer(response)
        .then((bytes) => {
          if ((response.statusCode ?? 500) < 400) return resolve(bytes);
          throw new Error((JSON.parse(bytes.toString()) as { error: { message: string } }).error.message);
        })
        .catch(reject);
    })
      .on('error', (error: NodeJS.ErrnoException) =>
        reject(['ENOENT', 'ECONNREFUSED'].includes(error.code ?? '') ? new NotRunning(home) : error),
      )
      .end(body);
  });
}

export async function call<Reply>(
  command: Command,
  method: Method,
  path: string,
  parameters: Parameters = {},
): Promise<Reply> {
  const reply = JSON.parse(
    (await fetchBytes(homeOf(command), method, path, parameters)).toString(),
  ) as Reply & { pending?: string[] };
  if (reply.pending?.includes('restart'))
    console.error('Saved. It takes effect when Wiretown is next started.');
  else if (reply.pending?.length)
    console.error(`Saved, but not yet applied to: ${reply.pending.join(', ')}. See "wiretown status".`);
  return reply;
}

/** Follows `next` to the end, and returns one reply with all the rows. */
export async function callAllPages<Key extends string, Row>(
  command: Command,
  path: string,
  key: Key,
  parameters: Parameters,
): Promise<Record<Key, Row[]>> {
  type Page = Record<Key, Row[]> & { next: string | null };
  let page = await call<Page>(command, 'GET', path, parameters);
  const rows: Row[] = [...page[key]];
  while (page.next) {
    page = await call<Page>(command, 'GET', path, { ...parameters, after: page.next });
    rows.push(...page[key]);
  }
  return { ...page, [key]: rows };
}

/** A command's flags as API parameters: they share their names. */
export function parametersOf(command: Command): Parameters {
  return Object.fromEntries(
    Object.entries(command.opts())
      .filter(([name]) => !['json', 'yes'].includes(name))
      .map(([name, value]) => [name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`), value]),
  );
}
