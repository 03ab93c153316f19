import { sql } from 'kysely';
import type { Db } from './schema.ts';

export type Work<T> = (tx: Db, seq: number) => Promise<T>;

interface Job {
  work: Work<unknown>;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** How long one transaction goes on taking in the writes that wait. */
const GROUP_TIME = 50;

/** Taking the next number locks the network's row, so the order of the numbers is the order of the commits. */
async function nextNumber(tx: Db): Promise<number> {
  const { seq } = await tx
    .updateTable('network')
    .set((eb) => ({ seq: eb('seq', '+', 1) }))
    .returning('seq')
    .executeTakeFirstOrThrow();
  return seq;
}

/** Returns how to answer the job once the transaction is durable. A job that throws undoes its own writes alone. */
async function attempt(tx: Db, { work, resolve, reject }: Job): Promise<() => void> {
  await sql`savepoint job`.execute(tx);
  try {
    const value = await work(tx, await nextNumber(tx));
    await sql`release savepoint job`.execute(tx);
    return () => resolve(value);
  } catch (error) {
    // If this fails too, the transaction itself is lost, and the first error says why.
    await sql`rollback to savepoint job`.execute(tx).catch(() => Promise.reject(error));
    return () => reject(error);
  }
}

/** Runs this process's writes in turn, on one connection. Those that wait together share one commit. */
export class Writer {
  readonly #waiting: Job[] = [];
  #busy = false;

  constructor(private readonly db: Db) {}

  write<T>(work: Work<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      this.#waiting.push({ work, resolve, reject });
      if (!this.#busy) void this.#drain();
    });
  }

  async #drain(): Promise<void> {
    this.#busy = true;
    while (this.#waiting.length > 0) {
      // Lets the requests that have already arrived join in.
      await new Promise(setImmediate);
      await this.#commitGroup();
    }
    this.#busy = false;
  }

  async #commitGroup(): Promise<void> {
    const taken: Job[] = [];
    const answers: (() => void)[] = [];
    try {
      await this.db.transaction().execute(async (tx) => {
        const deadline = performance.now() + GROUP_TIME;
        do {
          const job = this.#waiting.shift()!;
          taken.push(job);
          answers.push(await attempt(tx, job));
        } while (this.#waiting.length > 0 && performance.now() < deadline);
      });
      for (const answer of answers) answer();
    } catch (error) {
      // The database itself has failed. The waiting writes fail now too, since each would meet the same timeout in
      // turn.
      for (const job of [...taken, ...this.#waiting.splice(0)]) job.reject(error);
    }
  }
}
