import { type Command, Option } from 'commander';
import { MAX_ARCHIVE_BYTES, unpackArchive } from '../../lib/backup/archive.ts';
import { checkArchive } from '../../lib/backup/home.ts';
import { readInput } from '../../lib/host/files.ts';
import { type RestoreFlags, restoreHome } from '../../server/maintenance/restore.ts';
import { homeOf } from '../control.ts';
import { confirm } from '../output.ts';
import { passphraseFor, withPassphrase } from '../secret.ts';

export function restore(program: Command): void {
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
      const archive = await unpackArchive(readInput(file, MAX_ARCHIVE_BYTES), () =>
        passphraseFor(command, { isNew: false }),
      );
      checkArchive(archive);
      await restoreHome(homeOf(command), archive, flags, () => confirm(command, 'Go back to this backup?'));
    });
}
