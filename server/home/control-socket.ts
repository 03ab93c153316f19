// How another process of root calls the running server.
import { existsSync } from 'node:fs';
import { request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { Home } from '../../lib/host/home.ts';
import type { Method } from '../../lib/http/route.ts';

export class NotRunning extends Error {
  constructor(home: Home) {
    super(
      `Wiretown is not running in ${home.path}. Start it with "wiretown up", or name its folder with --home.${existsSync(home.runtime) ? ' The tunnels and DNS of its last run may still be up; "wiretown down" ends them.' : ''}`,
    );
  }
}

export type CallParameters = Record<string, unknown>;

/** Calls the admin API as root, through the control socket of the running `up`. */
export function fetchBytes(
  home: Home,
  method: Method,
  path: string,
  parameters: CallParameters = {},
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
