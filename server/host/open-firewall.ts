// Opening the host's other firewalls, for "doctor --fix" and the first start.
import { existsSync } from 'node:fs';
import { type BlockedPath, findBlockedPaths } from '../../lib/firewall/others/judge.ts';
import { makeOpenings } from '../../lib/firewall/others/opened.ts';
import { FIREWALLD_RELOAD, planOpenings } from '../../lib/firewall/others/openings.ts';
import type { Layout } from '../../lib/firewall/others/paths.ts';
import { readOtherFirewalls } from '../../lib/firewall/others/read.ts';
import { tableName } from '../../lib/firewall/syntax.ts';
import type { Home } from '../../lib/host/home.ts';
import { isFree } from '../../lib/host/lock.ts';
import { readHostSettings } from '../../lib/host/settings.ts';
import { checkOtherFirewalls } from '../../lib/observe/health/firewalls.ts';
import { printable } from '../../lib/values/printable.ts';
import { readPortChoice } from './daemon-ports.ts';
import { choosePorts, layoutOf, type NetworkOutline } from './host-layout.ts';

export async function examineFirewalls(
  home: Home,
  network: NetworkOutline,
): Promise<{ layout: Layout; blocked: BlockedPath[] }> {
  const settings = readHostSettings(home);
  const runtime = existsSync(home.path) ? home.runtime : undefined;
  const running = runtime && !isFree(home) ? readPortChoice(runtime) : undefined;
  const layout = await layoutOf(
    network,
    settings,
    running ?? (await choosePorts(network, settings, runtime)),
  );
  const others = await readOtherFirewalls(tableName(layout.interfaceName));
  return { layout, blocked: await findBlockedPaths(others, layout, runtime) };
}

const shellWord = (word: string): string =>
  /^[\w./=:-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;

/** Shows what it would run, and runs that if `agrees` says so. Everything goes to standard error. */
export async function openFirewalls(
  home: Home,
  network: NetworkOutline,
  agrees: () => Promise<boolean>,
): Promise<'opened' | 'still blocked' | 'declined' | 'nothing to open'> {
  const { layout, blocked } = await examineFirewalls(home, network);
  const openings = await planOpenings(blocked, layout);
  if (openings.length === 0) return 'nothing to open';
  console.error(`\n${printable(checkOtherFirewalls(blocked).message)} These commands open the way:\n`);
  for (const { add } of openings) console.error(`  ${printable(add.map(shellWord).join(' '))}`);
  const lasting = openings.some(({ keep }) => keep)
    ? 'Wiretown puts these rules back after a reboot.'
    : 'They last through a reboot.';
  console.error(`\n${lasting} "wiretown uninstall" takes them back.`);
  if (openings.some(({ add }) => add === FIREWALLD_RELOAD))
    console.error('The reload drops rules that were added to firewalld without --permanent.');
  if (!(await agrees())) return 'declined';
  await makeOpenings(home, openings);
  const after = await examineFirewalls(home, network);
  return after.blocked.some(({ blockages }) => blockages.length > 0) ? 'still blocked' : 'opened';
}
