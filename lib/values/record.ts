import { formatAddress, parseAddress } from './address.ts';
import { parseDomain } from './label.ts';
import { invalid, quote } from './refusal.ts';

export const RECORD_TYPES = ['A', 'AAAA', 'CNAME', 'TXT', 'SRV', 'MX'] as const;
export type RecordType = (typeof RECORD_TYPES)[number];

/** A DNS record with an absolute name and its value in canonical text form, neither with a trailing dot. */
export interface DnsRecord {
  readonly name: string;
  readonly type: RecordType | 'PTR';
  readonly value: string;
  readonly ttl: number;
}

const MAX_TXT_BYTES = 1024;

/** `origin` completes a target of one label: `pc` in Alice's records is her PC. */
function parseTarget(text: string, origin: string): string {
  if (/^[\d.]+$/.test(text) && text.includes('.')) {
    throw invalid('bad_value', `${quote(text)} is an address, and this type needs a name. Use an A record.`);
  }
  const name = parseDomain(text, { service: true });
  return name.includes('.') ? name : parseDomain(`${name}.${origin}`, { service: true });
}

function parseNumbersAndTarget(text: string, count: number, origin: string, example: string): string {
  const words = text.trim().split(/\s+/);
  const numbers = words.slice(0, count);
  const target = words[count];
  if (
    !target ||
    words.length > count + 1 ||
    numbers.some((word) => !/^\d{1,5}$/.test(word) || +word > 65535)
  ) {
    throw invalid('bad_value', `Write the value as ${example}, with numbers up to 65535.`);
  }
  return [...numbers.map(Number), parseTarget(target, origin)].join(' ');
}

export function parseRecordValue(type: RecordType, text: string, origin: string): string {
  switch (type) {
    case 'A':
    case 'AAAA': {
      const address = parseAddress(text);
      if ((address.family === 4) === (type === 'A')) return formatAddress(address);
      throw invalid('bad_value', `${quote(text)} needs the type ${type === 'A' ? 'AAAA' : 'A'}.`);
    }
    case 'CNAME':
      return parseTarget(text.trim(), origin);
    case 'MX':
      return parseNumbersAndTarget(text, 1, origin, 'PRIORITY HOST, such as "10 mail"');
    case 'SRV':
      return parseNumbersAndTarget(text, 3, origin, 'PRIORITY WEIGHT PORT HOST, such as "0 5 5060 pc"');
    case 'TXT':
      if (text === '' || Buffer.byteLength(text) > MAX_TXT_BYTES || /[\0\p{Cs}]/u.test(text)) {
        throw invalid('bad_value', `A TXT value takes 1 to ${MAX_TXT_BYTES} bytes of text.`);
      }
      return text;
  }
}

export const recordKey = (record: Omit<DnsRecord, 'ttl'>): string =>
  `${record.name} ${record.type} ${record.value}`;

/** The name that a CNAME, MX or SRV record points at. */
export const targetOf = ({ type, value }: Pick<DnsRecord, 'type' | 'value'>): string | undefined =>
  ['CNAME', 'MX', 'SRV'].includes(type) ? value.split(' ').at(-1) : undefined;
