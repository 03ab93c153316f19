/** Runs a few pieces of work at a time. Callers take turns, so nobody waits for all that another has asked for. */
export class FairQueue {
  /** The caller whose turn is next comes first. */
  readonly #lines = new Map<string, { waiting: (() => void)[]; running: number }>();
  #running = 0;

  constructor(
    private readonly atOnce: number,
    /** How many pieces one caller may have here, running or waiting, and the error for one more. */
    private readonly perCaller: number,
    private readonly tooMany: () => Error,
  ) {}

  get isIdle(): boolean {
    return this.#running === 0;
  }

  get isBusy(): boolean {
    return this.#running >= this.atOnce;
  }

  async run<T>(caller: string, work: () => Promise<T>): Promise<T> {
    const line = this.#lines.get(caller) ?? { waiting: [], running: 0 };
    if (line.waiting.length + line.running >= this.perCaller) throw this.tooMany();
    this.#lines.set(caller, line);
    await new Promise<void>((start) => {
      line.waiting.push(start);
      this.#startNext();
    });
    try {
      return await work();
    } finally {
      this.#running--;
      line.running--;
      // The caller goes to the back of the queue, behind those who came while this work ran.
      this.#lines.delete(caller);
      if (line.waiting.length + line.running > 0) this.#lines.set(caller, line);
      this.#startNext();
    }
  }

  #startNext(): void {
    if (this.isBusy) return;
    const line = [...this.#lines.values()].find(({ waiting }) => waiting.length > 0);
    if (!line) return;
    this.#running++;
    line.running++;
    line.waiting.shift()!();
  }
}
