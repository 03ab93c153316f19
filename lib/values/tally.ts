export interface Count {
  count: number;
  /** Milliseconds until it starts again from zero. */
  endsIn: number;
}

/** Counts events by key, each for a period from its first event. Setting the system's clock has no effect on it. */
export class Tally {
  /** The oldest first. */
  readonly #periods = new Map<string, { count: number; ends: number }>();

  constructor(private readonly period: number) {}

  read(key: string): Count {
    const now = performance.now();
    for (const [oldest, { ends }] of this.#periods) {
      if (ends > now) break;
      this.#periods.delete(oldest);
    }
    const { count = 0, ends = now + this.period } = this.#periods.get(key) ?? {};
    return { count, endsIn: ends - now };
  }

  add(key: string, amount = 1): Count {
    const { count, endsIn } = this.read(key);
    this.#periods.set(key, { count: count + amount, ends: performance.now() + endsIn });
    return { count: count + amount, endsIn };
  }
}
