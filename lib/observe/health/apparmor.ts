// What AppArmor has denied to the programs that we run.
import { appArmorProfiles } from '../../host/apparmor.ts';
import { attempt } from '../../host/run.ts';
import { distinct } from '../../values/batches.ts';
import { HOUR } from '../../values/time.ts';
import type { Check } from './check.ts';

const OUR_PROGRAMS = /(^|[/.])(wg|wireguard-go|named|nginx|nft|ip|ss|conntrack)$/;
/**
 * Denials under /proc and /sys do no harm: BIND and its allocator read kernel settings there, and work without them.
 */
const HARMLESS = /^\/(proc|sys)\//;
const MOST_NAMED = 3;

export interface Denial {
  profile: string;
  operation: string;
  /** A path, a capability or a kind of socket. */
  subject: string;
}

export function parseDenials(log: string, since: number): Denial[] {
  return log.split('\n').flatMap((line) => {
    const fields = new Map(
      [...line.matchAll(/(\w+)=(?:"([^"]*)"|(\S+))/g)].map(([, key, quoted, bare]) => [key, quoted ?? bare]),
    );
    // The journal leaves this time out of the records that it has from the audit system, and filters those itself.
    const seconds = Number(/audit\((\d+)\./.exec(line)?.[1] ?? Infinity);
    const [profile = '', operation = ''] = [fields.get('profile'), fields.get('operation')];
    const subject =
      fields.get('name') ?? fields.get('capname') ?? `a socket of the family ${fields.get('family')}`;
    const isHarmless = HARMLESS.test(subject) && fields.get('denied_mask') === 'r';
    return fields.get('apparmor') === 'DENIED' &&
      OUR_PROGRAMS.test(profile) &&
      seconds * 1000 >= since &&
      !isHarmless
      ? [{ profile, operation, subject }]
      : [];
  });
}

/** The kernel sends denials to auditd where that runs, and else to its own log, which a service can read only in the journal. */
async function readLogs(since: number): Promise<string> {
  const [journal, auditd] = await Promise.all([
    attempt('journalctl', [
      '--quiet',
      '--output=cat',
      '--lines=200',
      `--since=@${Math.floor(since / 1000)}`,
      '--grep=apparmor="DENIED"',
      '_TRANSPORT=kernel',
      '_TRANSPORT=audit',
    ]),
    attempt('tail', ['--bytes=1000000', '/var/log/audit/audit.log']),
  ]);
  const kernel = journal.stdout ? '' : (await attempt('dmesg', [])).stdout;
  return [journal.stdout, auditd.stdout, kernel].join('\n');
}

/**
 * Reports AppArmor's denials. A daemon that is stopped by one fails its own health check; this check gives the cause.
 */
export async function checkAppArmor(since = Date.now() - HOUR): Promise<Check[]> {
  if (!appArmorProfiles()) return [];
  const name = 'apparmor';
  const denials = parseDenials(await readLogs(since), since);
  if (denials.length === 0)
    return [
      {
        name,
        severity: 'ok',
        message: 'AppArmor has denied our programs nothing in the last hour.',
        remedy: null,
      },
    ];
  const sentences = distinct(
    denials.map(
      ({ profile, operation, subject }) =>
        `AppArmor's profile ${profile} denied "${operation}" on ${subject}.`,
    ),
  );
  return [
    {
      name,
      severity: 'warning',
      message: sentences.slice(0, MOST_NAMED).join(' '),
      remedy:
        'Allow it in that profile\'s file under /etc/apparmor.d/local/, and run "systemctl reload apparmor". This warning ends an hour after the last denial.',
    },
  ];
}
