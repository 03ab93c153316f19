import { type Command, Option } from 'commander';
import { readInput } from '../../lib/host/files.ts';
import type { Home } from '../../lib/host/home.ts';
import type { RestoreFlags } from '../../server/maintenance/restore.ts';
import { homeOf } from '../control.ts';
import { confirm } from '../output.ts';
import { givenPassphrase, passphraseFor, withPassphrase } from '../secret.ts';

const load = () =>
  Promise.all([
    import('../../server/home/open.ts'),
    import('../../lib/backup/archive.ts'),
    import('../../lib/backup/home.ts'),
    import('../../lib/backup/write.ts'),
  ]);

/** What a running server has a child process do. */
async function backUpDaily(home: Home, file: string): Promise<void> {
  const [{ withNetwork }, { packArchive }, { readArchive }, { writeDaily }] = await load();
  const read = withNetwork(home, (network) => readArchive(home, network, { withWelcome: false }), {
    upgrade: false,
  });
  await writeDaily(file, packArchive(await read, undefined));
}

export function backup(program: Command): void {
  withPassphrase(program.command('backup <file>'))
    .description('write the whole network, keys included, to one file; Wiretown can keep running')
    .option('--encrypt', 'ask for a passphrase; not needed with --passphrase-file or WIRETOWN_PASSPHRASE')
    .addOption(new Option('--daily').hideHelp())
    .action(async (file: string, flags: { encrypt?: boolean; daily?: boolean }, command: Command) => {
      const home = homeOf(command);
      if (flags.daily) return backUpDaily(home, file);
      const passphrase = flags.encrypt
        ? await passphraseFor(command, { isNew: true })
        : givenPassphrase(command);
      if (passphrase === '') throw new Error('The passphrase is empty.');
      const [{ withNetwork }, , { readArchive }, { writeBackup }] = await load();
      await writeBackup(file, await withNetwork(home, (network) => readArchive(home, network)), passphrase);
      console.error(
        `Wrote ${file}.${passphrase ? ' It is encrypted with the passphrase.' : " It holds the network's keys unencrypted: keep it safe, or add --encrypt."}`,
      );
    });

  withPassphrase(program.command('restore <file>'))
    .description('go back to a backup, and say what that undoes; stop Wiretown first')
    .option(
      '--replace',
      'go ahead although the home holds a sound network, or another one; its files are kept in before-restore-N',
    )
    .option('--database <url>', "restore into this PostgreSQL database (default: the home's, else SQLite)")
    .addOption(
      new Option('--sqlite', 'restore into SQLite, although the home used PostgreSQL').conflicts('database'),
    )
    .option('--dry-run', 'say what would be undone, and change nothing; Wiretown can keep running')
    .option('--yes', 'do not ask')
    .action(async (file: string, flags: RestoreFlags, command: Command) => {
      const [, { MAX_ARCHIVE_BYTES, unpackArchive }, { checkArchive }] = await load();
      const archive = await unpackArchive(readInput(file, MAX_ARCHIVE_BYTES), () =>
        passphraseFor(command, { isNew: false }),
      );
      checkArchive(archive);
      const { restoreHome } = await import('../../server/maintenance/restore.ts');
      await restoreHome(homeOf(command), archive, flags, () => confirm(command, 'Go back to this backup?'));
    });
}
