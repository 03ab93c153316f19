import { addressesOf, parseAddress, reverseName, reverseZones } from '../../values/address.ts';
import type { DnsRecord } from '../../values/record.ts';
import type { Plan } from '../address-plan.ts';

const HOST_TTL = 60;

export function zonesOf(plan: Plan): string[] {
  return [plan.tld, ...reverseZones(plan.ipv4), ...(plan.ipv6 ? reverseZones(plan.ipv6) : [])];
}

/** The records of a device or server: its addresses, their reverse names, and every name beneath its own. */
export function recordsOfHost(host: { domain: string; ipv4: string; ipv6: string | null }): DnsRecord[] {
  const { domain } = host;
  return [
    { name: `*.${domain}`, type: 'CNAME', value: domain, ttl: HOST_TTL },
    ...addressesOf(host).flatMap((address): DnsRecord[] => [
      { name: domain, type: address.includes(':') ? 'AAAA' : 'A', value: address, ttl: HOST_TTL },
      { name: reverseName(parseAddress(address)), type: 'PTR', value: domain, ttl: HOST_TTL },
    ]),
  ];
}
