// The system's clock can be wrong, so deadlines are not compared with it directly. docs/clock.md has the rules in full.

/** Steps that are smaller are not worth remembering. A restart of the service takes less. */
const SMALL_STEP = 30_000;
const SHORTEST_DOUBT = 3_600_000;
const MOST_JUMPS = 20;
/** How fast time passes while the system's clock is behind, so that a clock that was merely adjusted catches up. */
const SLOW_PACE = 0.9;

/** A jump ahead that may yet turn out to be a mistake. The time that a server was stopped for is one too. */
interface Jump {
  size: number;
  /** How much longer the server has to run before the jump counts as right. */
  doubt: number;
}

export interface ClockState {
  time: number;
  jumps: Jump[];
  /** Set when a jump has been taken back, until what was stored meanwhile has been put right. */
  corrected: boolean;
}

const totalOf = (jumps: Jump[]): number => jumps.reduce((sum, { size }) => sum + size, 0);

/** The jumps that remain if a step back of this size takes back more than half of an earlier jump, and no more than all of it. */
function takeBack(jumps: Jump[], step: number): Jump[] | undefined {
  let rest = step;
  for (const [index, jump] of [...jumps.entries()].reverse()) {
    if (rest > jump.size / 2 && rest <= jump.size + SMALL_STEP) {
      const size = jump.size - rest;
      return [...jumps.slice(0, index), ...(size > SMALL_STEP ? [{ ...jump, size }] : [])];
    }
    rest -= jump.size;
  }
  return undefined;
}

/** The state after `elapsed` milliseconds have really passed, if the system's clock then shows `system`. */
export function advance(state: ClockState, elapsed: number, system: number): ClockState {
  const jumps = state.jumps
    .map(({ size, doubt }) => ({ size, doubt: doubt - elapsed }))
    .filter(({ doubt }) => doubt > 0);
  const step = system - (state.time + elapsed);
  if (step > SMALL_STEP) jumps.push({ size: step, doubt: Math.max(step, SHORTEST_DOUBT) });
  if (jumps.length > MOST_JUMPS) {
    const smallest = Math.min(...jumps.map(({ size }) => size));
    jumps.splice(
      jumps.findIndex(({ size }) => size === smallest),
      1,
    );
  }
  const remaining = step < -SMALL_STEP ? takeBack(jumps, -step) : undefined;
  if (remaining) return { time: system, jumps: remaining, corrected: true };
  return { time: Math.max(system, state.time + elapsed * SLOW_PACE), jumps, corrected: state.corrected };
}

let followed: { state: ClockState; tick: number } | undefined;

/** Goes on from a state. Until this is called, and after a call without one, the system's clock is taken as it is. */
export function setClock(state?: ClockState): void {
  followed = state && { state, tick: performance.now() };
}

export function readClock(): ClockState {
  if (!followed) return { time: Date.now(), jumps: [], corrected: false };
  const tick = performance.now();
  followed = { state: advance(followed.state, tick - followed.tick, Date.now()), tick };
  return followed.state;
}

/** The time for every deadline and every stored date. It goes back only when a jump ahead is taken back. */
export const currentTime = (): number => Math.floor(readClock().time);

/** A time that has passed even if every recent jump ahead was a mistake. Only this may decide that something is deleted. */
export function provenTime(): number {
  const { time, jumps } = readClock();
  return Math.floor(time - totalOf(jumps));
}
