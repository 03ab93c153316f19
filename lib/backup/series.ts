// One server's daily backups: their names, when the next is due, and which may go. The clock can be wrong, so it is their
// numbers that say which came later.
import { DAILY_BACKUP } from '../host/network-id.ts';
import { DAY, HOUR, iso } from '../values/time.ts';

export interface Daily {
  networkId: string;
  server: string;
  number: number;
  /** What the clock said when it was made, to the minute. */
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

/** One that is dated in the future does not count, or it would hold the next back for years. */
export const isDue = (series: Daily[], now: number): boolean =>
  !series.some(({ time }) => time > now - DAY && time <= now + SLACK);

/**
 * The backups that `kept` later days have replaced. Those whose date may be a mistake of the clock replace only each
 * other, so a jump deletes nothing good, and the folder stays bounded however long the doubt lasts.
 */
export function obsolete<T extends Daily>(series: T[], kept: number, provenTime: number): T[] {
  const isDoubtful = ({ time }: Daily): boolean => time > provenTime + SLACK;
  const areEnough = (backups: Daily[]): boolean =>
    new Set(backups.map(({ time }) => Math.floor(time / DAY))).size >= kept;
  return series.filter((backup) => {
    const later = series.filter(({ number }) => number > backup.number);
    const laterByDate = later.filter(({ time }) => time >= backup.time);
    if (!isDoubtful(backup)) return areEnough(laterByDate.filter((other) => !isDoubtful(other)));
    // Either it is dated wrongly, or the clock is behind now. A run of real days after it settles that it can go.
    const recent = later.filter((other) => !isDoubtful(other) && other.time > provenTime - 2 * kept * DAY);
    return (
      areEnough(laterByDate.filter(({ time }) => time < backup.time + 2 * kept * DAY)) || areEnough(recent)
    );
  });
}
