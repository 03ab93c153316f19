import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';

/** A request takes a dozen turns of the event loop, and may wait for one slice at each. */
const SLICE = 1.5;
const REST = 4;

/** Cuts long work into slices, so that requests are served in between. */
export class Pace {
  #since = performance.now();

  /**
   * With `hurry`, the work only gives way to what is already waiting. Without it, the work leaves the thread mostly
   * idle.
   */
  constructor(public hurry: boolean) {}

  get #due(): boolean {
    return performance.now() - this.#since > (this.hurry ? 4 * SLICE : SLICE);
  }

  async breathe(): Promise<void> {
    if (!this.#due) return;
    await (this.hurry ? nextTurn() : sleep(REST));
    this.#since = performance.now();
  }

  async each<T>(items: Iterable<T>, visit: (item: T) => unknown): Promise<void> {
    let count = 0;
    for (const item of items) {
      visit(item);
      if (++count % 32 === 0 && this.#due) await this.breathe();
    }
  }
}
