import fc from 'fast-check';
import { expect, test } from 'vitest';
import { advance } from '../../../lib/values/clock.ts';
import { DAY, formatDuration, HOUR, MINUTE, SECOND } from '../../../lib/values/time.ts';

const START = Date.UTC(2026, 0, 1);
const YEAR = 365 * DAY;

/** Lives through stretches of [how long, how wrong the system's clock is], and gives the state after each. */
function live(stretches) {
  let [real, state] = [START, { time: START, jumps: [], takenBack: 0 }];
  return stretches.map(([length, error]) => {
    state = advance(state, 0, real + error);
    real += length;
    state = advance(state, length, real + error);
    const proven = state.time - state.jumps.reduce((sum, { size }) => sum + size, 0);
    return { ...state, real, proven };
  });
}

const size = fc.oneof(
  fc.integer({ min: MINUTE, max: HOUR }),
  fc.integer({ min: HOUR, max: 30 * DAY }),
  fc.integer({ min: 30 * DAY, max: 50 * YEAR }),
);
const error = fc.oneof(
  size,
  size.map((it) => -it),
);
const length = fc.integer({ min: 0, max: 2 * MINUTE });

test('after any wrong clock and its correction, the time is right again, and none was ever proven too early', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(length, error, length), { minLength: 1, maxLength: 8 }), (mishaps) => {
      const states = live(
        mishaps.flatMap(([wrongFor, by, rightFor]) => [
          [wrongFor, by],
          [rightFor, 0],
        ]),
      );
      for (const [index, { time, real, proven }] of states.entries()) {
        expect(proven).toBeLessThanOrEqual(real);
        if (index % 2 === 1) expect(time).toBe(real);
      }
    }),
  );
});

test('a clock that only falls behind never takes the time back', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(length, size), { minLength: 1 }), (stretches) => {
      const states = live(stretches.map(([long, by]) => [long, -by]));
      const times = [START, ...states.map(({ time }) => time)];
      expect(times).toEqual(times.toSorted((a, b) => a - b));
      expect(states.at(-1).takenBack).toBe(0);
    }),
  );
});

test('time goes on passing while the clock is in 1970', () => {
  expect(live([[10 * HOUR, -START]])[0].time).toBe(START + 9 * HOUR);
});

test('a clock that was only adjusted catches up', () => {
  const [{ time, real }] = live([[31 * MINUTE, -3 * MINUTE]]);
  expect(time).toBe(real - 3 * MINUTE);
});

test('a small step back after a long stop is no correction of that stop', () => {
  const [, behind] = live([
    [SECOND, 7 * DAY],
    [SECOND, 7 * DAY - 4 * MINUTE],
  ]);
  expect(behind).toMatchObject({ takenBack: 0, time: START + 7 * DAY + 1900 });
});

test('several jumps ahead are taken back together, and a stop before them is not', () => {
  const states = live([
    [SECOND, 7 * DAY],
    [SECOND, YEAR],
    [SECOND, 4 * YEAR],
    [SECOND, 7 * DAY],
  ]);
  expect(states.at(-1)).toMatchObject({ time: START + 7 * DAY + 4000, takenBack: 4 * YEAR - 7 * DAY });
});

test('a correction that goes a little too far takes back the jump, and no more', () => {
  const [, corrected] = live([
    [SECOND, 4 * YEAR],
    [0, -4 * MINUTE],
  ]);
  expect(corrected).toMatchObject({ time: START + SECOND, takenBack: 4 * YEAR, jumps: [] });
});

test('a jump counts as right once the server has run for as long as it was', () => {
  const [early, late] = live([
    [6 * DAY, 7 * DAY],
    [2 * DAY, 7 * DAY],
  ]);
  expect([early.time - early.proven, late.time - late.proven]).toEqual([7 * DAY, 0]);
});

test('a duration is worded in its own unit', () => {
  expect([SECOND, 90 * SECOND, 4 * MINUTE, DAY, 4 * YEAR].map(formatDuration)).toEqual([
    '1 second',
    '90 seconds',
    '4 minutes',
    '24 hours',
    '4 years',
  ]);
});
