import { X509Certificate } from 'node:crypto';
import { afterEach, expect, test, vi } from 'vitest';
import { ROOT } from '../../../lib/network/actor.ts';
import { readNewest } from '../../../lib/network/certificates/authority.ts';
import {
  exportRootKey,
  removeRootKey,
  rotateIfDue,
  rotateIntermediate,
} from '../../../lib/network/certificates/ca-keys.ts';
import { revokeCertificate } from '../../../lib/network/certificates/inventory.ts';
import { readStoredCertificate } from '../../../lib/network/certificates/stored.ts';
import { checkCa } from '../../../lib/observe/health/certificates.ts';
import { numberOfCrl } from '../../../lib/pki/crl.ts';
import { makeKey } from '../../../lib/pki/keys.ts';
import { X509Crl } from '../../../lib/pki/x509.ts';
import { setClock } from '../../../lib/values/clock.ts';
import { DAY, HOUR } from '../../../lib/values/time.ts';
import { makeNetwork } from '../../harness/rules.ts';

const YEAR = 365 * DAY;

afterEach(() => {
  vi.restoreAllMocks();
  setClock();
});

/** A network whose clock is followed as a running server's is. `shift` sets how wrong the system's clock is. */
async function networkWithClock() {
  const made = await makeNetwork();
  const { now } = Date;
  setClock({ time: now(), jumps: [], corrected: false });
  const { network, db } = made;
  return {
    ...made,
    shift: (offset) => vi.spyOn(Date, 'now').mockImplementation(() => now() + offset),
    sign: async () => network.authority.sign(db, (await makeKey()).spki, ['a.mynet']),
    async crl(id) {
      const der = await network.authority.crl(db, id);
      return Object.assign(new X509Crl(der), { number: numberOfCrl(der) });
    },
  };
}

test('a clock that is ahead rotates nothing while the intermediate still works', async () => {
  const { network, db, shift } = await networkWithClock();
  shift(4 * YEAR);
  await rotateIfDue(network);
  expect((await readNewest(db)).id).toBe(1);
});

test("an intermediate from the future stops signing at the correction, and is replaced with the root's CRL", async () => {
  const { network, db, shift, sign, crl } = await networkWithClock();
  shift(6 * YEAR);
  await rotateIfDue(network);
  expect((await sign()).authority).toBe(2);
  const before = await crl(0);
  shift(0);
  expect((await sign()).authority).toBe(1);
  await rotateIfDue(network);
  await rotateIfDue(network);
  expect((await sign()).authority).toBe(3);
  expect(Date.parse(new X509Certificate((await readNewest(db)).pem).validFrom)).toBeLessThan(Date.now());
  const after = await crl(0);
  expect(after.thisUpdate.getTime()).toBeLessThan(Date.now());
  expect(after.number).toBeGreaterThan(before.number);
  expect((await checkCa(db)).severity).toBe('ok');
});

test('with the root offline the last valid intermediate signs, and health asks for the key', async () => {
  const { network, db, shift, sign } = await networkWithClock();
  const passphrase = 'a long passphrase';
  const copy = { key: await exportRootKey(network, ROOT, passphrase), passphrase };
  await removeRootKey(network, ROOT, copy);
  shift(4 * YEAR);
  await rotateIntermediate(network, ROOT, copy);
  shift(0);
  await rotateIfDue(network);
  expect((await sign()).authority).toBe(1);
  expect(await checkCa(db)).toMatchObject({
    severity: 'warning',
    message: expect.stringMatching(/Intermediate 2 .* not valid before .* Intermediate 1 signs/),
    remedy: expect.stringContaining('--root-key'),
  });
});

test.each([HOUR, 4 * YEAR])('a CRL keeps its entries and its order through a jump of %i ms', async (jump) => {
  const { network, db, peer, shift, crl } = await networkWithClock();
  const revokeNew = async (name) =>
    revokeCertificate(
      network.store,
      ROOT,
      (await readStoredCertificate(db, (await peer('admin', name)).id)).serial,
      'superseded',
    );
  await revokeNew('early');
  shift(jump);
  await revokeNew('late');
  const ahead = await crl(1);
  shift(0);
  const after = await crl(1);
  expect([ahead.entries.length, after.entries.length]).toEqual([2, 2]);
  expect(after.number).toBeGreaterThan(ahead.number);
  for (const date of [after.thisUpdate, ...after.entries.map((entry) => entry.revocationDate)])
    expect(date.getTime()).toBeLessThan(Date.now() + 1000);
});

test('before the root begins nothing is signed or rotated, and health names the clock', async () => {
  const { network, db, shift, sign } = await networkWithClock();
  setClock();
  shift(-YEAR);
  await rotateIfDue(network);
  expect((await readNewest(db)).id).toBe(1);
  await expect(sign()).rejects.toThrow('not valid before');
  expect(await checkCa(db)).toMatchObject({ severity: 'error', message: expect.stringContaining('clock') });
});
