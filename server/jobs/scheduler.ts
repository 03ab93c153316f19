import { log } from '../../lib/host/log.ts';
import { onOneServer } from '../../lib/store/engine.ts';
import type { Db } from '../../lib/store/schema.ts';
import { messageOf } from '../../lib/values/refusal.ts';

export interface Job {
  name: string;
  /** In milliseconds. */
  every: number;
  /** `isRequested` is true when the operator has asked for all jobs at once. */
  run(isRequested: boolean): unknown;
  /** For work that one server does for the whole network. */
  shared?: true;
  /** Skips the run that a job otherwise gets when the server starts. */
  notAtStart?: true;
}

/** Runs work that repeats. A job never overlaps itself, and one that fails is tried again next time. */
export class Scheduler {
  readonly #timers = new Map<Job, NodeJS.Timeout>();
  readonly #running = new Map<Job, Promise<void>>();
  readonly #failures = new Map<Job, string>();

  constructor(private readonly db: Db) {}

  add(job: Job): void {
    this.#timers.set(
      job,
      setInterval(() => this.#run(job), job.every),
    );
    if (!job.notAtStart) this.#run(job);
  }

  runAll(): void {
    for (const job of this.#timers.keys()) this.#run(job, true);
  }

  async stop(): Promise<void> {
    for (const timer of this.#timers.values()) clearInterval(timer);
    this.#timers.clear();
    await Promise.all(this.#running.values());
  }

  #run(job: Job, isRequested = false): void {
    if (this.#running.has(job)) return;
    this.#running.set(
      job,
      this.#attempt(job, isRequested).finally(() => this.#running.delete(job)),
    );
  }

  async #attempt(job: Job, isRequested: boolean): Promise<void> {
    const work = async (): Promise<unknown> => job.run(isRequested);
    try {
      await (job.shared ? onOneServer(this.db, job.name, work) : work());
      this.#failures.delete(job);
    } catch (error) {
      if (this.#failures.get(job) !== messageOf(error)) log.warn(`${job.name}: ${messageOf(error)}`);
      this.#failures.set(job, messageOf(error));
    }
  }
}
