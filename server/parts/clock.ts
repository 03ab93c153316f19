import { trustClockRoute } from '../../api-admin/control.ts';
import { checkClock } from '../../lib/observe/health/clock.ts';
import { SECOND } from '../../lib/values/time.ts';
import { ClockWatch } from '../jobs/clock-watch.ts';
import { type Context, type Part, ROUTINE } from './part.ts';

/** Recovering from a clock that was wrong. */
export function clockPart({ network }: Context, forgetCaches: () => void): Part {
  const clock = new ClockWatch(network, forgetCaches);
  return {
    routes: { root: [trustClockRoute(() => clock.trust())] },
    jobs: [
      { name: 'clock', every: SECOND, run: () => clock.look() },
      { name: 'time server', every: ROUTINE, run: () => clock.askTimeServer() },
    ],
    checks: async () => [await checkClock()],
  };
}
