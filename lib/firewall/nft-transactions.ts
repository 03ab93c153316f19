import { waitUntil } from '../host/wait.ts';

/** How long the monitor may take to report a transaction of ours. */
const LAG = 200;

/**
 * Counts the kernel's nftables transactions, as `nft monitor` reports them, against ours. While the two agree, nobody
 * else can have touched our table, and it need not be listed.
 */
export class Commits {
  /** The number of transactions reported, minus our own. NaN when reports may have been missed. */
  #others = NaN;

  hear(line: string): void {
    if (line.startsWith('# new generation')) this.#others++;
    else if (line.startsWith('# ERROR')) this.loseCount();
  }

  loseCount(): void {
    this.#others = NaN;
  }

  noteOurs(): void {
    this.#others--;
  }

  /** Says whether all transactions since the last call were ours. Start no transaction while this runs. */
  async onlyOurs(): Promise<boolean> {
    await waitUntil(() => !(this.#others < 0), LAG);
    const onlyOurs = this.#others === 0;
    this.#others = 0;
    return onlyOurs;
  }
}
