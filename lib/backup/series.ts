// One server's daily backups: their names, when the next is due, and which may go. The clock can be wrong, so it is their
// numbers that say which came later.
import { DAILY_BACKUP } from '../host/network-id.ts';
import { DAY, HOUR, iso } from '../values/time.ts';

export interface Daily {
  networkId: string;
  server: string;
  number: number;
  /** What the clock said when the backup was made, to the minute. */
  time: number;
}

/** A restart, or a clock that is adjusted, puts the time in doubt by less than this. */
const SLACK = HOUR;

export function nameOf({ networkId, server, number, time }: Daily): string {
  const stamp = iso(time).slice(0, 16).replace(/[-:]/g, '');
  return `wiretown-${networkId}.${server}.${String(number).padStart(6, '0')}.${stamp}Z.backup`;
}

export function parseName(name: string): Daily | undefined {
  const [, networkId, server, number, stamp = ''] = DAILY_BACKUP.exec(name) ?? [];
  const time = Date.parse(stamp.replace(/^(....)(..)(..)T(..)(..)$/, '$1-$2-$3T$4:$5Z'));
  return networkId && server && time >= 0 ? { networkId, server, number: Number(number), time } : undefined;
}

/** A backup that is dated in the future does not count, or it would hold the next one back for years. */
export const isDue = (series: Daily[], now: number): boolean =>
  !series.some(({ time }) => time > now - DAY && time <= now + SLACK);

/**
 * The backups that can be deleted, because backups of `kept` later days exist. Backups whose date may be a mistake of
 * the clock replace only each other, so a jump of the clock deletes nothing good, and the folder still stays bounded.
 */
export function obsolete<T extends Daily>(series: T[], kept: number, provenTime: number): T[] {
  const isDoubtful = ({ time }: Daily): boolean => time > provenTime + SLACK;
  const areEnough = (backups: Daily[]): boolean =>
    new Set(backups.map(({ time }) => Math.floor(time / DAY))).size >= kept;
  return series.filter((backup) => {
    const later = series.filter(({ number }) => number > backup.number);
    const laterByDate = later.filter(({ time }) => time >= backup.time);
    if (!isDoubtful(backup)) return areEnough(laterByDate.filter((other) => !isDoubtful(other)));
    // Either this backup is dated wrongly, or the clock is behind now. It can go once enough later days have backups.
    const recent = later.filter((other) => !isDoubtful(other) && other.time > provenTime - 2 * kept * DAY);
    return (
      areEnough(laterByDate.filter(({ time }) => time < backup.time + 2 * kept * DAY)) || areEnough(recent)
    );
  });
}
