// The records that BIND would not take. They are set aside, so that they hold up no other name.
import type { Change } from '../../store/change.ts';
import { type DnsRecord, recordKey, targetOf } from '../../values/record.ts';
import type { Warning } from '../converger.ts';

export interface RefusedRecord {
  record: DnsRecord;
  /** The device that the record belongs to, if it is one of a device's own records. */
  host: Change['hosts'][number] | undefined;
  isRemoval: boolean;
  /** BIND's response code. Undefined if BIND reported success, and dropped the record all the same. */
  rcode: string | undefined;
}

/** Each retry costs up to two DNS messages, and new changes wait behind them. */
const RETRIES_AT_ONCE = 100;

/** BIND's answer has no reason in it, so this names the usual ones. */
function explain({ record, isRemoval, rcode }: RefusedRecord): string {
  if (!rcode)
    return 'The DNS server dropped it: a record was added at this name by hand, and nothing can stand beside a CNAME.';
  const cause =
    rcode === 'SERVFAIL'
      ? 'The name or the zone may have as many records as it allows, or its disk may be full.'
      : record.type === 'MX' && !isRemoval
        ? `It refuses an MX unless ${targetOf(record)} has an address of its own, and any record that its settings do not allow.`
        : 'Its update-policy or check-names may not allow this record, or the zone may be frozen.';
  return `The DNS server answered ${rcode}. ${cause}`;
}

function asChange(refused: RefusedRecord[]): Pick<Change, 'hosts' | 'records'> {
  const due = refused.slice(0, RETRIES_AT_ONCE);
  return {
    hosts: due.flatMap(({ host }) => host ?? []),
    records: due.flatMap(({ host, record }) => (host ? [] : record)),
  };
}

/** Kept in memory only: after a restart, the first comparison finds them missing and they are refused again. */
export class ZoneRefusals {
  /** The one that was tried longest ago comes first. */
  readonly #refused = new Map<string, RefusedRecord>();

  /** Takes the outcome of an update. */
  note(tried: DnsRecord[], refused: RefusedRecord[]): void {
    for (const record of tried) this.#refused.delete(recordKey(record));
    for (const entry of refused) this.#refused.set(recordKey(entry.record), entry);
  }

  has(record: DnsRecord): boolean {
    return this.#refused.has(recordKey(record));
  }

  /** Why a stored record is not in its zone. */
  readonly reasonFor = (record: DnsRecord): string | undefined => {
    const entry = this.#refused.get(recordKey(record));
    return entry && explain(entry);
  };

  get hasRemovals(): boolean {
    return [...this.#refused.values()].some(({ isRemoval }) => isRemoval);
  }

  /** The next refused records to try again, in case BIND's settings or its zone were changed by hand. */
  due(): Pick<Change, 'hosts' | 'records'> {
    return asChange([...this.#refused.values()]);
  }

  /** The refused records that BIND may accept once these names have changed. */
  waitingFor(names: Set<string>): Pick<Change, 'hosts' | 'records'> {
    return asChange(
      [...this.#refused.values()].filter(
        ({ record }) => names.has(record.name) || names.has(targetOf(record) ?? ''),
      ),
    );
  }

  /** A device without its name, or a name that should be gone, is an error. A member's bad record is not. */
  warning(): Warning | undefined {
    const all = [...this.#refused.values()];
    const grave = all.find(({ host, isRemoval }) => host ?? isRemoval);
    const shown = grave ?? all[0];
    if (!shown) return undefined;
    const { name, type } = shown.record;
    const others = all.length > 1 ? ` In all, ${all.length} records are set aside.` : '';
    return {
      ...(grave && { severity: 'error' }),
      message: `The ${type} record of ${name} could not be ${shown.isRemoval ? 'removed' : 'added'}. ${explain(shown)}${others}`,
      remedy: `BIND's log has the cause. ${grave ? 'Mend it there' : 'Mend it there, or delete the record ("wiretown record list" marks each)'}. Wiretown tries again every 30 seconds.`,
    };
  }
}
