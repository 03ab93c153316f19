import type { Command } from 'commander';
import { Home } from '../lib/host/home.ts';
import type { Method } from '../lib/http/route.ts';
import { type CallParameters, fetchBytes } from '../server/home/control-socket.ts';

export const homeOf = (command: Command): Home => new Home(command.optsWithGlobals<{ home: string }>().home);

export async function call<Reply>(
  command: Command,
  method: Method,
  path: string,
  parameters: CallParameters = {},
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
  parameters: CallParameters,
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
export function parametersOf(command: Command): CallParameters {
  return Object.fromEntries(
    Object.entries(command.opts())
      .filter(([name]) => !['json', 'yes'].includes(name))
      .map(([name, value]) => [name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`), value]),
  );
}
