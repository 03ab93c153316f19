// What to tell the admin of a damaged home. The tests run these commands as they are worded here.
import { existsSync } from 'node:fs';
import { newestGoodBackup } from '../../lib/backup/folder.ts';
import { readIfPresent } from '../../lib/host/files.ts';
import { DEFAULT_HOME, type Home } from '../../lib/host/home.ts';
import { IDENTITY_FILE, readIdentity } from '../../lib/host/network-id.ts';
import { quoteForShell } from '../../lib/host/shell-quoting.ts';
import type { Check } from '../../lib/observe/health/check.ts';
import { iso } from '../../lib/values/time.ts';
import type { Damage } from './damage.ts';

export class DamagedHome extends Error {
  /** The problem and its remedy as a health check. */
  readonly check: Check;

  constructor(problem: string, remedy: string) {
    super(`${problem}\n${remedy}`);
    this.check = { name: 'data', severity: 'error', message: problem, remedy };
  }
}

type Way = [purpose: string, ...commands: string[]];

const commandIn = (home: Home, words: string): string =>
  `wiretown ${words}${home.path === DEFAULT_HOME ? '' : ` --home ${quoteForShell(home.path)}`}`;

export function createDatabaseSql(url: string): string {
  const { pathname, username } = new URL(url);
  const identifier = (text: string): string => `"${decodeURIComponent(text).replaceAll('"', '""')}"`;
  return `create database ${identifier(pathname.slice(1) || username)}${username && ` owner ${identifier(username)}`};`;
}

/** Goes by the pid file. The home's lock cannot tell, because this process may be the one that holds it. */
function hasLivingServer(home: Home): boolean {
  const pid = Number(readIfPresent(home.pidFile));
  return pid > 0 && existsSync(`/proc/${pid}`);
}

async function waysOut(home: Home, { part, url, servers = [] }: Damage): Promise<Way[]> {
  const identity = readIdentity(home);
  const backup = await newestGoodBackup(home, identity?.id);
  const wiretown = (words: string): string => commandIn(home, words);
  const file = (name: string): string => quoteForShell(home.file(name));
  const isRunning = hasLivingServer(home);
  const down = isRunning ? [wiretown('down')] : [];
  const restarting = (...commands: string[]): string[] => [...down, ...commands, wiretown('up')];
  const restore = `restore ${backup ? quoteForShell(backup.path) : 'FILE'}`;
  const theBackup = backup
    ? `the newest good backup (${iso(backup.time).slice(0, 16)}Z)`
    : 'a backup of your own, since no daily one was found';

  const goBack: Way = [`To go back to ${theBackup}`, ...restarting(wiretown(restore))];
  const pointAt = (purpose: string): Way => [purpose, ...down, wiretown('up --database URL')];
  const elsewhere = pointAt('If the network is in another database');
  const giveUp: Way[] = backup
    ? []
    : [
        [
          'To give this network up, and make a new one that every device must join afresh',
          wiretown('down'),
          `mv -T ${quoteForShell(home.path)} ${quoteForShell(`${home.path}.damaged`)}`,
          wiretown('up'),
        ],
      ];

  switch (part) {
    case 'no database':
      if (url)
        return [
          ['First make it again, as an administrator of PostgreSQL', createDatabaseSql(url)],
          goBack,
          elsewhere,
          ...giveUp,
        ];
      return [
        goBack,
        ...(identity
          ? []
          : [pointAt('If the network is in PostgreSQL, then database.url is missing. To write it again')]),
        ...giveUp,
      ];
    case 'database':
      return [goBack, ...(url ? [elsewhere] : []), ...giveUp];
    case 'other network':
      if (url)
        return [
          elsewhere,
          [
            `To put ${theBackup} into an empty database`,
            ...restarting(wiretown(`${restore} --database URL`)),
          ],
        ];
      return [
        goBack,
        [
          "If you put that network's database and master.key here on purpose",
          ...restarting(`rm ${file(IDENTITY_FILE)}`),
        ],
      ];
    case 'stale log':
      return [
        [
          'To use the database without it',
          ...restarting(`mv ${file('wiretown.db-wal')} ${file('wiretown.db-wal.damaged')}`),
        ],
        goBack,
      ];
    case 'lost log':
      return [['To save the latest changes, which a crash would now lose', wiretown('down'), wiretown('up')]];
    case 'key': {
      const fromBackup: Way = [
        `To take the key from ${theBackup}, keeping the database if the key fits it`,
        ...restarting(wiretown(restore)),
      ];
      const install = wiretown('master-key install COPY');
      // The key may have been rotated on another server. A running one takes the new key up by itself.
      const fromServer: Way = [
        "To use a copy of another server's master.key",
        install,
        ...(isRunning ? [] : [wiretown('up')]),
      ];
      return servers.length > 1 ? [fromServer, fromBackup] : [fromBackup, ...giveUp];
    }
    case 'name':
      return [
        ...servers.map(({ name, endpointHost }): Way => [
          `If this machine is ${name}, at ${endpointHost}`,
          ...restarting(`echo ${quoteForShell(name)} > ${file('server.name')}`),
        ]),
        ...(url
          ? [['If this server was deleted from the network', wiretown('uninstall --purge')] satisfies Way]
          : []),
      ];
    case 'url':
      return [pointAt('To write it again')];
    case 'settings':
      return [
        ...(backup
          ? [
              [
                `Correct the file. Or, to take only the settings from ${theBackup}`,
                ...restarting(wiretown(restore)),
              ] satisfies Way,
            ]
          : []),
        [
          `${backup ? 'To' : 'Correct the file. Or, to'} go back to the default settings`,
          ...restarting(`mv ${file('host.json')} ${file('host.json.damaged')}`),
        ],
      ];
  }
}

export async function explain(home: Home, damage: Damage): Promise<DamagedHome> {
  const ways = (await waysOut(home, damage)).map(
    ([purpose, ...commands]) => `${purpose}:\n  ${commands.join(' && ')}`,
  );
  return new DamagedHome(damage.problem, ways.join('\n'));
}
