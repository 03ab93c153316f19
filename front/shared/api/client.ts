import type { Method } from '../../../lib/http/route.ts';
import { uploadText } from '../../../lib/values/text.ts';

/** Set in each page's index.html, so that the pages can be served from another site. */
export const API_BASE = (
  document.querySelector<HTMLMetaElement>('meta[name="wiretown-api"]')?.content ?? '/api'
).replace(/\/$/, '');

export class ApiError extends Error {
  constructor(
    readonly code: string,
    message: string,
    readonly field?: string,
  ) {
    super(message);
  }
}

type Parameters = Record<string, unknown>;

let token: string | undefined;

async function send(
  method: Method,
  path: string,
  parameters: Parameters,
  mayRetry = true,
): Promise<Response> {
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined);
  const query =
    method === 'GET' && given.length > 0
      ? `?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}`
      : '';
  const response = await fetch(`${API_BASE}/${path}${query}`, {
    method,
    headers: {
      ...(token && { 'X-Token': token }),
      ...(method !== 'GET' && { 'Content-Type': 'application/json' }),
    },
    body: method === 'GET' ? undefined : JSON.stringify(parameters),
    signal: AbortSignal.timeout(20_000),
  }).catch(() => {
    throw new ApiError(
      'offline',
      'The server does not answer. Check that your connection and your tunnel are on.',
    );
  });
  if (response.ok) return response;

  const { error } = (await response.json().catch(() => ({}))) as {
    error?: { code: string; message: string; field?: string };
  };
  if (error?.code === 'bad_token' && mayRetry) {
    await call('GET', 'peer', document.body.dataset.page === 'admin' ? { limit: 1 } : {});
    return send(method, path, parameters, false);
  }
  throw new ApiError(
    error?.code ?? 'unknown',
    error?.message ?? `The server answered ${response.status}.`,
    error?.field,
  );
}

export async function call<Reply>(method: Method, path: string, parameters: Parameters = {}): Promise<Reply> {
  const reply = (await (await send(method, path, parameters)).json()) as Reply & { token?: string };
  if (path === 'peer' && reply.token) token = reply.token;
  return reply;
}

export async function fileAsParameter(file: File): Promise<string> {
  if (file.size > 40_000) throw new Error(`${file.name} is too large to be a certificate request.`);
  return uploadText(new Uint8Array(await file.arrayBuffer()));
}

export function saveFile(name: string, content: Blob | string): void {
  const link = document.createElement('a');
  link.href = URL.createObjectURL(new Blob([content], { type: 'application/octet-stream' }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** Fetches with the token in a header, which a plain link could only put in the address. Returns the server's note, if any. */
export async function download(method: Method, path: string, parameters: Parameters): Promise<string> {
  const response = await send(method, path, parameters);
  const name = /filename="?([^";]+)/.exec(response.headers.get('Content-Disposition') ?? '')?.[1];
  saveFile(name ?? 'download', await response.blob());
  return response.headers.get('X-Note') ?? '';
}
