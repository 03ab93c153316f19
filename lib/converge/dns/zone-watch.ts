import type { DnsClient, Refused } from '../../dns/client.ts';
import { type Operation, subjectOf } from '../../dns/wire.ts';
import type { Pace } from '../../host/pace.ts';
import { oneAtATime } from '../../values/one-at-a-time.ts';
import { type DnsRecord, recordKey } from '../../values/record.ts';

/**
 * A step is one record added or removed. With more steps than this to remember, reading the zones whole costs no more.
 */
const MOST_STEPS = 30_000;

const stepKey = (record: DnsRecord, added: boolean): string => `${added ? '+' : '-'}${recordKey(record)}`;

/** What we have sent since the zones had these serials. */
interface Period {
  serials: Map<string, number>;
  steps: string[];
  names: Set<string>;
}

/**
 * Sends our DNS updates, and tells whether anything else has changed the zones. The cost of telling grows with the
 * number of updates, and not with the size of the zones.
 */
export class ZoneWatch {
  #period: Period | undefined;
  /** Serials are read between two updates, so that each update belongs to one period. */
  readonly #alone = oneAtATime();

  constructor(private readonly client: DnsClient) {}

  update(byZone: Map<string, Operation[][]>): Promise<Refused> {
    return this.#alone(async () => {
      const period = this.#period;
      // If sending fails halfway, only a full comparison can tell what has arrived.
      const outcomes = await Promise.all(
        [...byZone].map(([zone, groups]) => this.client.update(zone, groups)),
      ).catch((error: unknown) => {
        this.#period = undefined;
        throw error;
      });
      const refused = new Map(outcomes.flatMap((outcome) => [...outcome]));
      for (const steps of [...byZone.values()].flat().filter((group) => !refused.has(group))) {
        const { record, isRemoval } = subjectOf(steps);
        period?.steps.push(stepKey(record, !isRemoval));
        period?.names.add(record.name);
      }
      if (period && period.steps.length > MOST_STEPS) this.#period = undefined;
      return refused;
    });
  }

  /** For an addition that BIND is known to have dropped, and that is therefore not to be looked for in its journal. */
  forget(record: DnsRecord): void {
    const at = this.#period?.steps.lastIndexOf(stepKey(record, true)) ?? -1;
    if (at >= 0) this.#period?.steps.splice(at, 1);
  }

  /** Whether we have written to this name since the last comparison. If so, the next comparison checks it. */
  hasWritten(name: string): boolean {
    return this.#period?.names.has(name) ?? false;
  }

  /** Begins a new period, and returns the one that this ends. */
  #turn(zones: string[]): Promise<[ended: Period | undefined, begun: Period]> {
    return this.#alone(async () => {
      const ended = this.#period;
      const serials = await Promise.all(
        zones.map(async (zone) => [zone, await this.client.serial(zone)] as const),
      );
      this.#period = { serials: new Map(serials), steps: [], names: new Set() };
      return [ended, this.#period];
    });
  }

  /** Forgets the updates sent so far. Call it for a full comparison, which checks their result anyway. */
  async restart(zones: string[]): Promise<void> {
    await this.#turn(zones);
  }

  /**
   * Whether the journals since the last look hold exactly our steps. One of ours that is missing changed nothing, or was
   * dropped or lost; only a full comparison can tell which.
   */
  async onlyOurs(zones: string[], pace: Pace): Promise<boolean> {
    const [ended, begun] = await this.#turn(zones);
    if (!ended) return false;
    const balance = new Map<string, number>();
    const count = (key: string, by: number): unknown => balance.set(key, (balance.get(key) ?? 0) + by);
    await pace.each(ended.steps, (key) => count(key, 1));
    for (const [zone, until] of begun.serials) {
      const since = ended.serials.get(zone);
      if (since === undefined) return false;
      if (since === until) continue;
      const steps = await this.client.journal(zone, since, until, pace).catch(() => undefined);
      if (!steps) return false;
      await pace.each(steps, ({ record, added }) =>
        count(record ? stepKey(record, added) : 'another type', -1),
      );
    }
    return [...balance.values()].every((left) => left === 0);
  }
}
