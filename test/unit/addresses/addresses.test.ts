import { BlockList } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  addressesAt,
  isFlat,
  lastBlock,
  lastSlot,
  parseNetworkRange,
  placeOf,
} from '../../../lib/network/address-plan.ts';
import {
  contains,
  formatAddress,
  formatCidr,
  parseAddress,
  parseCidr,
  reverseName,
  reverseZones,
} from '../../../lib/values/address.ts';
import { outcome } from '../../harness/rules.ts';

const planOf = (net) => ({ ipv4: parseCidr(net), ipv6: parseCidr('fd00:1::/96') });
const plans = fc
  .tuple(fc.nat(255), fc.nat(255), fc.nat(255), fc.integer({ min: 8, max: 29 }))
  .map(([b, c, d, prefix]) => planOf(`10.${b}.${c}.${d}/${prefix}`));
const placesIn = (plan) =>
  fc.record(
    {
      pool: isFlat(plan) ? fc.constant(0) : fc.nat(lastBlock(plan)),
      slot: fc.integer({ min: 1, max: lastSlot(plan) }),
    },
    { noNullPrototype: true },
  );

test('the IPv6 address reads like the IPv4 one', () => {
  expect(addressesAt(planOf('10.99.0.0/16'), { pool: 12, slot: 134 })).toEqual({
    ipv4: '10.99.12.134',
    ipv6: 'fd00:1::12:134',
  });
  expect(addressesAt(planOf('192.168.8.0/22'), { pool: 0, slot: 300 })).toEqual({
    ipv4: '192.168.9.44',
    ipv6: 'fd00:1::9:44',
  });
});

test('every place has addresses of its own, inside the network and off its edges', () => {
  fc.assert(
    fc.property(
      plans.chain((plan) => fc.tuple(fc.constant(plan), placesIn(plan), placesIn(plan))),
      ([plan, a, b]) => {
        const [first, second] = [addressesAt(plan, a), addressesAt(plan, b)];
        const { value } = parseAddress(first.ipv4);
        expect(
          contains(plan.ipv4, { family: 4, value: value - 1n }) &&
            contains(plan.ipv4, { family: 4, value: value + 1n }),
        ).toBe(true);
        expect(contains(plan.ipv6, parseAddress(first.ipv6))).toBe(true);
        expect(placeOf(plan, first.ipv4)).toEqual(a);
        expect(first.ipv6 === second.ipv6).toBe(first.ipv4 === second.ipv4);
      },
    ),
  );
});

test("membership of a range agrees with Node's own BlockList", () => {
  fc.assert(
    fc.property(fc.ipV4(), fc.nat(32), fc.ipV4(), (base, prefix, address) => {
      const list = new BlockList();
      list.addSubnet(base, prefix);
      for (const candidate of [base, address])
        expect(contains(parseCidr(`${base}/${prefix}`), parseAddress(candidate))).toBe(list.check(candidate));
    }),
  );
});

test('IPv6 addresses are written in the one form of RFC 5952', () => {
  const sparse = fc
    .array(fc.constantFrom('0', '0', '1', 'a0', 'ff00'), { minLength: 8, maxLength: 8 })
    .map((groups) => groups.join(':'));
  fc.assert(
    fc.property(
      fc.oneof(fc.ipV6(), sparse),
      (text) => void expect(`[${formatAddress(parseAddress(text))}]`).toBe(new URL(`http://[${text}]`).host),
    ),
  );
});

test('reverse zones cover exactly the network', () => {
  expect(reverseZones(parseCidr('192.168.8.0/22'))).toEqual(
    [8, 9, 10, 11].map((octet) => `${octet}.168.192.in-addr.arpa`),
  );
  expect(reverseZones(parseCidr('172.16.0.0/12'))).toEqual(
    Array.from({ length: 16 }, (_, index) => `${16 + index}.172.in-addr.arpa`),
  );
  fc.assert(
    fc.property(plans, fc.integer({ min: -300, max: 70_000 }), ({ ipv4 }, offset) => {
      const address = { family: 4, value: ipv4.value + BigInt(offset) };
      expect(reverseZones(ipv4).some((zone) => `.${reverseName(address)}`.endsWith(`.${zone}`))).toBe(
        contains(ipv4, address),
      );
    }),
    { numRuns: 100 },
  );
});

test('a network is any private IPv4 range of a usable size', async () => {
  expect(formatCidr(parseNetworkRange(' 172.20.3.1/16 '))).toBe('172.20.0.0/16');
  for (const text of [
    '8.8.0.0/16',
    '10.0.0.0/7',
    '10.0.0.0/30',
    'fd00::/64',
    '10.0.0.0/33',
    '10.0.0/8',
    'x',
  ]) {
    expect(await outcome(() => parseNetworkRange(text)), text).toBe('bad_range');
  }
});

test('an address has the value that its bytes spell', () => {
  const hex = (numbers, width) => numbers.map((number) => number.toString(16).padStart(width, '0'));
  const groups = fc.array(fc.oneof(fc.constant(0), fc.nat(0xffff)), { minLength: 8, maxLength: 8 });
  fc.assert(
    fc.property(fc.ipV4(), groups, (four, numbers) => {
      const six = new URL(`http://[${hex(numbers, 4).join(':')}]`).hostname.slice(1, -1);
      expect([parseAddress(four).value, parseAddress(six).value]).toEqual(
        [hex(four.split('.').map(Number), 2), hex(numbers, 4)].map((digits) =>
          BigInt(`0x${digits.join('')}`),
        ),
      );
      expect([four, six].map(parseAddress).map(formatAddress)).toEqual([four, six]);
    }),
  );
});
