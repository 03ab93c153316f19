import { isClockSynchronised } from '../../host/systemd.ts';
import { ageOf, readClock, systemTime } from '../../values/clock.ts';
import { DAY, formatDuration, HOUR, iso, MINUTE } from '../../values/time.ts';
import type { Check } from './check.ts';

/** Clocks that differ by less than this do no harm. */
export const CLOCK_TOLERANCE = MINUTE;
export const TURN_NTP_ON = 'Turn time synchronisation on: timedatectl set-ntp true';

export const clockLag = (): number => readClock().time - systemTime();
/** Zero unless the time comes from a shared database. */
export const clockSkew = (): number => Math.abs(Date.now() - systemTime());

export async function checkClock(): Promise<Check> {
  const found = (severity: Check['severity'], message: string, remedy: string | null): Check => ({
    name: 'clock',
    severity,
    message,
    remedy,
  });
  if (clockLag() > CLOCK_TOLERANCE)
    return found(
      'error',
      `The clock says ${iso(systemTime())}, which is ${formatDuration(clockLag())} before a time that this network has reached. Wiretown counts on from that time.`,
      `${TURN_NTP_ON}. If the clock is right as it is, run: wiretown clock trust`,
    );
  if (clockSkew() > CLOCK_TOLERANCE)
    return found(
      'warning',
      `This server's clock and the database's are ${formatDuration(clockSkew())} apart. Wiretown goes by the database's, which says ${iso(systemTime())}.`,
      `On both machines: ${TURN_NTP_ON.toLowerCase()}`,
    );
  const jump = readClock().jumps.findLast((it) => it.size > DAY && ageOf(it) < HOUR);
  if (jump && !(await isClockSynchronised()))
    return found(
      'warning',
      `The clock says ${iso(systemTime())}. Either it jumped ahead by ${formatDuration(jump.size)}, or Wiretown was stopped for that long.`,
      'If that time is right, this warning ends within an hour. If not, set the clock, and all recovers by itself.',
    );
  return found('ok', 'The clock has not gone back.', null);
}
