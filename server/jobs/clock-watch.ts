// Follows the system's clock, and sets the network right when a wrong one is corrected.
import { log } from '../../lib/host/log.ts';
import { isClockSynchronised } from '../../lib/host/systemd.ts';
import { rotateIfDue } from '../../lib/network/certificates/ca-keys.ts';
import { readDatabaseClock, undoJump } from '../../lib/network/history/timekeeping.ts';
import type { Network } from '../../lib/network/network.ts';
import { CLOCK_TOLERANCE, clockLag, clockSkew } from '../../lib/observe/health/clock.ts';
import { readClock, setClock, trustSystemClock } from '../../lib/values/clock.ts';
import { oneAtATime } from '../../lib/values/one-at-a-time.ts';
import { formatDuration } from '../../lib/values/time.ts';

export class ClockWatch {
  readonly #inTurn = oneAtATime();
  /** When this process began, by the machine's own clock. A change in this value shows that the clock has been set. */
  #origin = Date.now() - performance.now() + readClock().takenBack;

  /** `forgetCaches` empties the caches of daemons such as BIND, whose entries expire by this machine's clock. */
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
      if (before - this.#origin > CLOCK_TOLERANCE) this.forgetCaches();
      await readDatabaseClock(store.db);
      const { takenBack } = readClock();
      if (takenBack === 0) return;
      // The CA is rotated first, so that new certificates come from an intermediate that is valid now. If that fails,
      // the CA's own job tries again.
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
    if (clockLag() > CLOCK_TOLERANCE && clockSkew() < CLOCK_TOLERANCE && (await isClockSynchronised()))
      await this.trust();
  }

  /** Accepts the system's clock as correct. Returns how far the network's time went back as a result. */
  async trust(): Promise<number> {
    const step = clockLag();
    if (step <= CLOCK_TOLERANCE) return 0;
    trustSystemClock();
    await this.look();
    return step;
  }
}
