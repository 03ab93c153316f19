import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { ROOT } from '../../../lib/network/actor.ts';
import { changePeer } from '../../../lib/network/peers/change-peer.ts';
import { fullTunnel } from '../../../lib/network/peers/config.ts';
import { DEFAULT_SETTINGS } from '../../../lib/network/settings.ts';
import { listSessions, prolongSessions } from '../../../lib/network/users/sessions.ts';
import { enrol, verify } from '../../../lib/network/users/two-factor.ts';
import { contains, parseCidr, sizeOf, subtract } from '../../../lib/values/address.ts';
import { MINUTE } from '../../../lib/values/time.ts';
import { makeNetwork, outcome } from '../../harness/rules.ts';
import { totpCode } from '../../harness/totp.ts';

afterEach(() => vi.useRealTimers());

test('everything but one /24 is 24 prefixes, and ::/0 stays', () => {
  expect(fullTunnel([], ['192.168.169.0/24'], [])).toHaveLength(24 + 1);
});

test('the complement covers just what is not left out, and no two of its ranges could be one', () => {
  const range = fc
    .tuple(fc.ipV4(), fc.integer({ min: 1, max: 32 }))
    .map(([address, prefix]) => parseCidr(`${address}/${prefix}`));
  fc.assert(
    fc.property(fc.array(range, { maxLength: 5 }), (holes) => {
      const rest = subtract(parseCidr('0.0.0.0/0'), holes);
      const edges = holes.flatMap((hole) =>
        [-1n, 0n, sizeOf(hole) - 1n, sizeOf(hole)].map((offset) => ({
          family: 4,
          value: BigInt.asUintN(32, hole.value + offset),
        })),
      );
      for (const address of edges)
        expect(rest.filter((it) => contains(it, address)).length).toBe(
          holes.some((hole) => contains(hole, address)) ? 0 : 1,
        );
      expect(
        rest.filter((it) =>
          rest.some((other) => other.prefix === it.prefix && other.value === (it.value ^ sizeOf(it))),
        ),
      ).toEqual([]);
    }),
  );
});

async function enrolled() {
  vi.setSystemTime(Date.now());
  const made = await makeNetwork();
  const peer = await made.user('alice');
  const { secret } = await enrol(made.network, ROOT, peer);
  return {
    ...made,
    tryCode: (steps) => outcome(verify(made.network, ROOT, peer, totpCode(secret, steps))),
    alice: peer,
  };
}

test('a code may be one step off, not two, and none at or before a used one counts', async () => {
  const { tryCode } = await enrolled();
  const outcomes = [];
  for (const steps of [-2, 2, -1, -1, 1, 0]) outcomes.push(await tryCode(steps));
  expect(outcomes).toEqual(['bad_code', 'bad_code', 'accepted', 'bad_code', 'accepted', 'bad_code']);
});

test.each([
  ['a day at most', 59, true, {}, 24 * 60],
  ['no disconnect of over an hour', 61, true, {}, 0],
  ['as long without traffic as the setting says', 30, false, { session_idle: 7200 }, 120],
])('a session lasts %s', async (_what, gap, busy, changes, minutes) => {
  const { network, db, alice, tryCode } = await enrolled();
  await tryCode(0);
  let lasted = -gap;
  while ((await listSessions(db)).length > 0) {
    lasted += gap;
    vi.setSystemTime(Date.now() + gap * MINUTE);
    await prolongSessions(network.store, { ...DEFAULT_SETTINGS, ...changes }, [
      { pubkey: alice.pubkey, busy },
    ]);
  }
  expect([lasted <= minutes, lasted + gap >= minutes]).toEqual([true, true]);
});

test('a member who re-keys an exempt host, or changes its role, does not keep the exemption', async () => {
  const { network, user, peer, as } = await makeNetwork();
  const alice = await as(await user('alice'));
  await peer('alice', 'nas', { role: 'host' });
  for (const [changes, exempt] of [
    [{ name: 'nas' }, 1],
    [{ rekey: true }, 0],
    [{ role: 'member' }, 0],
  ]) {
    await changePeer(network, ROOT, { host: 'nas.alice.mynet' }, { exempt: true });
    expect((await changePeer(network, alice, { host: 'nas' }, changes)).value.peer.exempt).toBe(exempt);
  }
});
