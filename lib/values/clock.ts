// The system's clock can be wrong, so deadlines are not compared with it directly. docs/clock.md has the rules in full.

/** Steps that are smaller are not worth remembering. A restart of the service takes less. */
const SMALL_STEP = 30_000;
const SHORTEST_DOUBT = 3_600_000;
const MOST_JUMPS = 20;
/** By what part of a jump its correction may go too far. A clock that is set by hand is often a few minutes out. */
const OVERSHOOT = 0.01;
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
  /** How far the time has gone back. It returns to 0 once the dates that were stored meanwhile have been put right. */
  takenBack: number;
}

const jumpOf = (size: number): Jump => ({ size, doubt: Math.max(size, SHORTEST_DOUBT) });

/** How long ago a jump was, in time that the server has run. */
export const ageOf = ({ size, doubt }: Jump): number => jumpOf(size).doubt - doubt;

const totalOf = (jumps: Jump[]): number => jumps.reduce((sum, { size }) => sum + size, 0);

/**
 * A step back is a correction if it takes back more than half of an earlier jump, and hardly more than all of it.
 * Returns the jumps that remain, and by how much the step went too far.
 */
function takeBack(jumps: Jump[], step: number): { jumps: Jump[]; excess: number } | undefined {
  let rest = step;
  for (const [index, jump] of [...jumps.entries()].reverse()) {
    if (rest > jump.size / 2 && rest <= jump.size * (1 + OVERSHOOT) + SMALL_STEP) {
      const size = jump.size - rest;
      return {
        jumps: [...jumps.slice(0, index), ...(size > SMALL_STEP ? [jumpOf(size)] : [])],
        excess: -size > SMALL_STEP ? -size : 0,
      };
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
  if (step > SMALL_STEP) jumps.push(jumpOf(step));
  if (jumps.length > MOST_JUMPS) {
    const smallest = Math.min(...jumps.map(({ size }) => size));
    jumps.splice(
      jumps.findIndex(({ size }) => size === smallest),
      1,
    );
  }
  const correction = step < -SMALL_STEP ? takeBack(jumps, -step) : undefined;
  if (correction) {
    const { jumps: remaining, excess } = correction;
    return { time: system + excess, jumps: remaining, takenBack: state.takenBack - step - excess };
  }
  return { ...state, time: Math.max(system, state.time + elapsed * SLOW_PACE), jumps };
}

let followed: { state: ClockState; tick: number } | undefined;
let reference: { time: number; tick: number } | undefined;

/** Takes another clock's reading for the system's from now on. Servers that share a database all use its clock. */
export function useReference(time: number): void {
  reference = { time, tick: performance.now() };
}

export const systemTime = (): number =>
  reference ? reference.time + performance.now() - reference.tick : Date.now();

/** Goes on from a state. Until this is called, and after a call without one, the system's clock is taken as it is. */
export function setClock(state?: ClockState): void {
  followed = state && { state, tick: performance.now() };
  if (!state) reference = undefined;
}

export function readClock(): ClockState {
  if (!followed) return { time: systemTime(), jumps: [], takenBack: 0 };
  const tick = performance.now();
  followed = { state: advance(followed.state, tick - followed.tick, systemTime()), tick };
  return followed.state;
}

/** For when the system's clock is known to be right, although it is behind. */
export function trustSystemClock(): void {
  const [{ time, takenBack }, system] = [readClock(), systemTime()];
  setClock({ time: system, jumps: [], takenBack: takenBack + Math.max(time - system, 0) });
}

/** The time for every deadline and every stored date. It goes back only when a jump ahead is taken back. */
export const currentTime = (): number => Math.floor(readClock().time);

/** A time that has passed even if every recent jump ahead was a mistake. Only this may decide that something is deleted. */
export function provenTime(): number {
  const { time, jumps } = readClock();
  return Math.floor(time - totalOf(jumps));
}
