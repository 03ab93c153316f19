import { log } from '../../lib/host/log.ts';
import { messageOf } from '../../lib/values/refusal.ts';

/** Work that repeats. A job never overlaps itself, and one that fails is tried again next time. */
export class Jobs {
  readonly #timers: NodeJS.Timeout[] = [];
  readonly #running = new Map<string, Promise<void>>();
  readonly #failures = new Map<string, string>();
  readonly #runners: (() => void)[] = [];

  every(interval: number, name: string, work: () => unknown): void {
    const run = (): void => {
      if (!this.#running.has(name))
        this.#running.set(
          name,
          this.#attempt(name, work).finally(() => this.#running.delete(name)),
        );
    };
    this.#runners.push(run);
    this.#timers.push(setInterval(run, interval));
  }

  runAll(): void {
    for (const run of this.#runners) run();
  }

  async stop(): Promise<void> {
    this.#runners.length = 0;
    for (const timer of this.#timers) clearInterval(timer);
    await Promise.all(this.#running.values());
  }

  async #attempt(name: string, work: () => unknown): Promise<void> {
    try {
      await work();
      this.#failures.delete(name);
    } catch (error) {
      if (this.#failures.get(name) !== messageOf(error)) log.warn(`${name}: ${messageOf(error)}`);
      this.#failures.set(name, messageOf(error));
    }
  }
}
