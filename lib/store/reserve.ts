import { randomBytes } from 'node:crypto';
import { appendFileSync, statfsSync, statSync, truncateSync } from 'node:fs';
import { dirname } from 'node:path';

/** Twice what SQLite's log holds between checkpoints, since a checkpoint may need room for all of that. */
const SIZE = 8 << 20;
/** With less than this free, a disk counts as full. */
export const ROOM_TO_WORK = 1 << 20;

/** A file that does nothing but take up room, which is given back when the disk is full and someone must be cut off. */
export class Reserve {
  #drawnOn = false;

  constructor(private readonly file: string) {}

  /** Whether some of the reserve has been given back, and the disk has no room yet to refill it. */
  get isDrawnOn(): boolean {
    if (this.#drawnOn) this.fill();
    return this.#drawnOn;
  }

  /** Grows the file to its full size, if the disk can spare the room. */
  fill(): void {
    const size = this.#size();
    const missing = SIZE - size;
    if (missing <= 0 || this.#free() < missing + ROOM_TO_WORK) return;
    try {
      // Random, so that a file system that compresses cannot shrink it.
      appendFileSync(this.file, randomBytes(missing), { mode: 0o600, flush: true });
      this.#drawnOn = false;
    } catch {
      // The write failed because of a disk quota, or because another program took the room first.
      if (this.#size() > size) truncateSync(this.file, size);
    }
  }

  /** Returns false when there is nothing left to give. */
  giveBack(bytes: number): boolean {
    const size = this.#size();
    if (size === 0) return false;
    truncateSync(this.file, Math.max(size - bytes, 0));
    return (this.#drawnOn = true);
  }

  /** A start writes a few small files, and must get as far as ending the tunnels that have expired. */
  makeRoomToStart(): void {
    if (this.#size() > 0 && this.#free() < ROOM_TO_WORK) this.giveBack(ROOM_TO_WORK - this.#free());
  }

  #size(): number {
    return statSync(this.file, { throwIfNoEntry: false })?.size ?? 0;
  }

  #free(): number {
    const { bfree, bsize } = statfsSync(dirname(this.file));
    return bfree * bsize;
  }
}
