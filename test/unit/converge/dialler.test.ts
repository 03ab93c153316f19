import fc from 'fast-check';
import { expect, test } from 'vitest';
import { chooseEndpoint } from '../../../lib/converge/wireguard/dialler.ts';

const [A, B, ROAMED] = ['192.0.2.1:1', '[2001:db8::1]:1', '192.0.2.9:7'];
const silentAt = (endpoint) => ({ endpoint, lastHandshake: null });

test('an endpoint with a recent handshake is never replaced', () => {
  const prospects = fc.record({
    candidates: fc.subarray([A, B]),
    moved: fc.boolean(),
    unanswered: fc.boolean(),
  });
  fc.assert(
    fc.property(prospects, fc.constantFrom(A, B, ROAMED), fc.nat(170_000), (wanted, endpoint, age) => {
      expect(chooseEndpoint(wanted, { endpoint, lastHandshake: Date.now() - age })).toBeUndefined();
    }),
  );
});

test.each([
  ['has no endpoint', null, {}, A],
  ['is idle where it roamed to', ROAMED, {}, undefined],
  ['does not answer where it roamed to', ROAMED, { unanswered: true }, A],
  ['has a name that moved', ROAMED, { moved: true }, A],
  ['has a name that gained an address', B, { moved: true }, undefined],
  ['does not answer at its first address', A, { unanswered: true }, B],
  ['does not answer at its last address', B, { unanswered: true }, A],
  ['has a name that never resolved', ROAMED, { unanswered: true, candidates: [] }, undefined],
])('a silent peer that %s', (_what, endpoint, prospects, chosen) => {
  expect(chooseEndpoint({ candidates: [A, B], ...prospects }, silentAt(endpoint))).toBe(chosen);
});
