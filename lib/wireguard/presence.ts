import { Pace } from '../host/pace.ts';
import { MINUTE } from '../values/time.ts';
import { type Dump, type LiveTunnel, readDump } from './peers.ts';

/** WireGuard shakes hands every two minutes while packets flow, and drops a session after three. */
export const ONLINE_WINDOW = 3 * MINUTE;
/** Up to this many peers, reading the interface is quick enough for a request to wait for it. */
const SMALL_NETWORK = 500;

/** WireGuard notes handshakes by this machine's own clock, which may have been set back since. */
export const isOnline = (reading: Pick<LiveTunnel, 'lastHandshake'> | undefined): boolean =>
  Math.abs(Date.now() - (reading?.lastHandshake ?? 0)) < ONLINE_WINDOW;

/** The latest handshakes and counters, so that a list costs the same however many peers the interface has. */
export class Presence {
  #readings: Dump['tunnels'] = new Map();
  #askedAt = -Infinity;
  #shared: Promise<Dump> | undefined;

  constructor(private readonly interfaceName: string) {}

  /** The interface as it is now. */
  async read(pace = new Pace(true)): Promise<Dump> {
    const askedAt = performance.now();
    const dump = await readDump(this.interfaceName, this.#readings, pace);
    if (askedAt >= this.#askedAt) [this.#readings, this.#askedAt] = [dump.tunnels, askedAt];
    return dump;
  }

  /** For routine work, which takes its time and makes do with a read that is already under way. */
  glance(): Promise<Dump> {
    return (this.#shared ??= this.read(new Pace(false)).finally(() => (this.#shared = undefined)));
  }

  /** Readings at most half a second old. In a large network they are some seconds old, and renewed in the background. */
  async recent(): Promise<ReadonlyMap<string, LiveTunnel>> {
    const { size } = this.#readings;
    const small = size <= SMALL_NETWORK;
    if (performance.now() - this.#askedAt > (small ? 500 : Math.max(5000, size / 2))) {
      const renewed = this.glance().catch(() => this.forget());
      if (small) await Promise.race([renewed, new Promise((resolve) => setTimeout(resolve, 500).unref())]);
    }
    return this.#readings;
  }

  get latest(): ReadonlyMap<string, LiveTunnel> {
    return this.#readings;
  }

  forget(pubkeys?: string[]): void {
    // A read that is under way is of the old interface.
    if (!pubkeys) [this.#readings, this.#askedAt] = [new Map(), performance.now()];
    for (const pubkey of pubkeys ?? []) this.#readings.delete(pubkey);
  }
}
