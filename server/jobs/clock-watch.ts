// Follows the system's clock, and sets the network right when a wrong one is corrected.
import { log } from '../../lib/host/log.ts';
import { isClockSynchronised } from '../../lib/host/systemd.ts';
import { rotateIfDue } from '../../lib/network/certificates/ca-keys.ts';
import { readSavedClock, undoJump } from '../../lib/network/history/timekeeping.ts';
import type { Network } from '../../lib/network/network.ts';
import type { Check } from '../../lib/observe/health/check.ts';
import { sharedTime } from '../../lib/store/engine.ts';
import type { Db } from '../../lib/store/schema.ts';
import {
  ageOf,
  readClock,
  setClock,
  systemTime,
  trustSystemClock,
  useReference,
} from '../../lib/values/clock.ts';
import { inTurns } from '../../lib/values/one-at-a-time.ts';
import { DAY, formatDuration, HOUR, iso, MINUTE } from '../../lib/values/time.ts';

/** Smaller differences harm nothing. */
const TOLERANCE = MINUTE;
export const TURN_NTP_ON = 'Turn time synchronisation on: timedatectl set-ntp true';

async function readDatabaseClock(db: Db): Promise<void> {
  const time = await sharedTime(db);
  if (time !== undefined) useReference(time);
}

/** Takes the time up where the network left it. */
export async function resumeClock(db: Db): Promise<void> {
  await readDatabaseClock(db);
  setClock((await readSavedClock(db)) ?? { time: systemTime(), jumps: [], takenBack: 0 });
}

const lag = (): number => readClock().time - systemTime();
/** Zero unless the time comes from a shared database. */
const skew = (): number => Math.abs(Date.now() - systemTime());

export async function checkClock(): Promise<Check> {
  const found = (severity: Check['severity'], message: string, remedy: string | null): Check => ({
    name: 'clock',
    severity,
    message,
    remedy,
  });
  if (lag() > TOLERANCE)
    return found(
      'error',
      `The clock says ${iso(systemTime())}, which is ${formatDuration(lag())} before a time that this network has reached. Wiretown counts on from that time.`,
      `${TURN_NTP_ON}. If the clock is right as it is, run: wiretown clock trust`,
    );
  if (skew() > TOLERANCE)
    return found(
      'warning',
      `This server's clock and the database's are ${formatDuration(skew())} apart. Wiretown goes by the database's, which says ${iso(systemTime())}.`,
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

export class ClockWatch {
  readonly #inTurn = inTurns();
  /** When this process began by the machine's own clock. It changes when that clock is set, as it may have been before the start. */
  #origin = Date.now() - performance.now() + readClock().takenBack;

  /** `forgetCaches` is for daemons that keep things until a time by this machine's clock. */
  constructor(
    private readonly network: Network,
    private readonly forgetCaches: () => void,
  ) {}

  /** Call every second. */
  look(): Promise<void> {
    return this.#inTurn(async () => {
      const { store } = this.network;
      const before = this.#origin;
      this.#origin = Date.now() - performance.now();
      if (before - this.#origin > TOLERANCE) this.forgetCaches();
      await readDatabaseClock(store.db);
      const { takenBack } = readClock();
      if (takenBack === 0) return;
      // First, so that new certificates come from an intermediate that is valid now. A failure is tried again by its own job.
      await rotateIfDue(this.network).catch(() => {});
      await undoJump(store, takenBack);
      log.warn(
        `The clock was ${formatDuration(takenBack)} ahead. The dates that were stored meanwhile are put right.`,
      );
      const state = readClock();
      setClock({ ...state, takenBack: state.takenBack - takenBack });
    });
  }

  /** A clock that is behind is right after all if the machine has it from a time server. */
  async askTimeServer(): Promise<void> {
    if (lag() > TOLERANCE && skew() < TOLERANCE && (await isClockSynchronised())) await this.trust();
  }

  /** Takes the system's clock for right. Returns how far the network's time went back for that. */
  async trust(): Promise<number> {
    const step = lag();
    if (step <= TOLERANCE) return 0;
    trustSystemClock();
    await this.look();
    return step;
  }
}
