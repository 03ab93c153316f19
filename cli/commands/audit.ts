import { type Command, Option } from 'commander';
import type { AuditView } from '../../api-admin/audit.ts';
import { fetchBytes } from '../../server/home/control-socket.ts';
import { call, homeOf, parametersOf } from '../control.ts';
import { dataCommand, shortTime, show, showExport, table } from '../output.ts';

export function audit(program: Command): void {
  dataCommand(program, 'audit', 'list changes and refusals, newest first')
    .option('--search <text>', 'text in any column')
    .option('--actor <name>', 'who did it')
    .option('--action <name>', 'such as peer.add')
    .addOption(new Option('--outcome <outcome>', 'what came of it').choices(['ok', 'refused']))
    .option('--since <time>', 'a date or an ISO 8601 time')
    .option('--until <time>', 'a date or an ISO 8601 time')
    .option('--limit <count>', 'how many entries; 100 unless given')
    .addOption(new Option('--csv', 'print every matching entry as CSV').conflicts('json'))
    .action(async (_options, command: Command) => {
      const { csv, search: q, ...filter } = parametersOf(command);
      if (csv)
        return void showExport(
          await fetchBytes(homeOf(command), 'GET', '/api/audit', { ...filter, q, format: 'csv' }),
        );
      show(
        command,
        await call<{ entries: AuditView[] }>(command, 'GET', '/api/audit', { ...filter, q }),
        ({ entries }) =>
          table(
            ['TIME', 'WHO', 'ACTION', 'SUBJECT', 'OUTCOME', 'DETAIL'],
            entries.map((it) => [shortTime(it.time), it.actor, it.action, it.subject, it.outcome, it.detail]),
          ),
      );
    });
}
