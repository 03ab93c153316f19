// Makes openings in other firewalls, remembers them in the home, keeps them in place and takes them back.
import { rmSync } from 'node:fs';
import { readIfPresent, writeAtomically } from '../../host/files.ts';
import type { Home } from '../../host/home.ts';
import { attempt, run } from '../../host/run.ts';
import { messageOf } from '../../values/refusal.ts';
import { FIREWALLD_RELOAD, type Opening } from './openings.ts';
import { readOtherFirewalls } from './read.ts';
import type { Chain, Table } from './trace.ts';

const OPENINGS_FILE = 'firewall-openings.json';

function readOpenings(home: Home): Opening[] {
  try {
    return (JSON.parse(readIfPresent(home.file(OPENINGS_FILE)) ?? '[]') as Opening[]).filter(
      ({ add }) => add,
    );
  } catch (error) {
    throw new Error(
      `${home.file(OPENINGS_FILE)} is damaged (${messageOf(error)}). Remove it, and run "wiretown doctor --fix".`,
      { cause: error },
    );
  }
}

function writeOpenings(home: Home, openings: Opening[]): void {
  if (openings.length > 0) writeAtomically(home.file(OPENINGS_FILE), `${JSON.stringify(openings)}\n`);
  else rmSync(home.file(OPENINGS_FILE), { force: true });
}

const runWords = ([program = '', ...args]: string[]): Promise<string> => run(program, args);

function chainOf(tables: Table[], { keep }: Opening): Chain | undefined {
  return tables
    .find(
      ({ program, family, name }) =>
        program === keep?.program && family === keep.family && name === keep.table,
    )
    ?.chains.find(({ name }) => name === keep?.chain);
}

export async function makeOpenings(home: Home, openings: Opening[]): Promise<void> {
  home.create();
  for (const opening of openings) {
    const others = readOpenings(home).filter(({ add }) => add.join() !== opening.add.join());
    const { ok, stdout, stderr } = await attempt(opening.add[0] ?? '', opening.add.slice(1));
    // firewalld's NAME_CONFLICT: an earlier run made the zone or the policy, and was cut short.
    if (!ok && !stderr.includes('NAME_CONFLICT'))
      throw new Error(`${opening.add.join(' ')} failed: ${stderr}`);
    // A rule that the host had already is not ours to take back.
    const wasThere = /Rule updated|Skipping|ALREADY_ENABLED/.test(stdout + stderr);
    if (opening.remove && !wasThere) writeOpenings(home, [...others, opening]);
  }
}

/** Puts back the rules that a reboot or a reload of the firewall has taken, and says whether there were any. */
export async function keepOpenings(home: Home, tables: Table[]): Promise<boolean> {
  const lost = readOpenings(home).filter((opening) => {
    // A chain that is not there yet blocks nothing. We look again when it comes.
    const rules = chainOf(tables, opening)?.rules;
    return rules && !rules.some(({ comment }) => comment === opening.keep?.comment);
  });
  for (const { add } of lost) await runWords(add);
  return lost.length > 0;
}

/**
 * Closes what we opened, and says whether there was anything. An opening that cannot be closed stays remembered, for
 * another try.
 */
export async function takeBackOpenings(home: Home): Promise<boolean> {
  const openings = readOpenings(home);
  if (openings.length === 0) return false;
  const { tables } = await readOtherFirewalls('');
  const firewalldRuns = (await attempt('firewall-cmd', ['--state'])).ok;
  const commandsFor = (opening: Opening): string[][] => {
    const { remove = [], keep } = opening;
    if (remove[0] === 'firewall-cmd' && !firewalldRuns) return [['firewall-offline-cmd', ...remove.slice(2)]];
    if (!keep) return [remove];
    return (chainOf(tables, opening)?.rules ?? [])
      .filter(({ comment }) => comment === keep.comment)
      .map(({ handle }) => (keep.program === 'nft' ? [...remove, String(handle)] : remove));
  };
  const failures = new Map<Opening, string>();
  for (const opening of openings.toReversed())
    for (const [program = '', ...args] of commandsFor(opening)) {
      const { ok, stderr } = await attempt(program, args);
      const isGone = /not installed|INVALID_(ZONE|POLICY)|NOT_ENABLED/.test(stderr);
      if (!ok && !isGone) failures.set(opening, `${[program, ...args].join(' ')}: ${stderr}`);
    }
  if (firewalldRuns && openings.some(({ add }) => add[0] === 'firewall-cmd'))
    await runWords(FIREWALLD_RELOAD);
  writeOpenings(
    home,
    openings.filter((opening) => failures.has(opening)),
  );
  if (failures.size > 0) throw new Error([...failures.values()].join('\n'));
  return true;
}
