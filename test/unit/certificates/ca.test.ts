import { X509Certificate } from 'node:crypto';
import { execa } from 'execa';
import { afterEach, expect, test, vi } from 'vitest';
import { ROOT } from '../../../lib/network/actor.ts';
import { readIntermediate } from '../../../lib/network/certificates/authority.ts';
import { exportRootKey, removeRootKey, rotateIfDue } from '../../../lib/network/certificates/ca-keys.ts';
import { namesBeyond } from '../../../lib/network/certificates/entitlement.ts';
import { addRecord } from '../../../lib/network/names/records.ts';
import { deletePeer } from '../../../lib/network/peers/change-peer.ts';
import { checkCa } from '../../../lib/observe/health/certificates.ts';
import { makeSerial } from '../../../lib/pki/issue.ts';
import { makeKey } from '../../../lib/pki/keys.ts';
import { DAY, MINUTE } from '../../../lib/values/time.ts';
import { makeNetwork } from '../../harness/rules.ts';

afterEach(() => vi.useRealTimers());

const inDays = (days) => vi.setSystemTime(Date.now() + days * DAY);
const sign = async (network, days, name = 'a.mynet') =>
  new X509Certificate(
    (await network.authority.sign(network.store.db, (await makeKey()).spki, [name], days)).pem,
  );

test('serial numbers are distinct, positive and minimally encoded', () => {
  const serials = Array.from({ length: 5000 }, makeSerial);
  expect(new Set(serials).size).toBe(5000);
  expect(serials.filter((serial) => !/^[4-7][\da-f]{31}$/.test(serial))).toEqual([]);
});

test('a certificate is backdated, lasts 825 days at most in all, and never outlasts its issuer', async () => {
  const { network, db } = await makeNetwork();
  const { validFrom, validTo } = await sign(network, 5000);
  expect(Math.round((Date.now() - Date.parse(validFrom)) / MINUTE)).toBe(5);
  expect(Date.parse(validTo) - Date.parse(validFrom)).toBe(825 * DAY - 1000);
  inDays(5 * 365 - 10);
  expect(Date.parse((await sign(network, 397)).validTo)).toBe((await readIntermediate(db)).notAfter);
});

test('whatever the rules say, nothing outside the network is signed', async () => {
  const { network } = await makeNetwork();
  for (const name of ['bank.example.com', 'notmynet', '8.8.8.8'])
    await expect(sign(network, 1, name)).rejects.toThrow('outside the network');
});

test('the intermediate rotates in time by itself, and with the root offline health asks for it', async () => {
  const { network, db } = await makeNetwork();
  const numberAfter = async (days) => {
    inDays(days);
    await rotateIfDue(network);
    return (await readIntermediate(db)).id;
  };
  expect([await numberAfter(1300), await numberAfter(100), await numberAfter(1)]).toEqual([1, 2, 2]);
  const passphrase = 'a long passphrase';
  await removeRootKey(network, ROOT, { key: await exportRootKey(network, ROOT, passphrase), passphrase });
  expect((await checkCa(db)).severity).toBe('ok');
  expect(await numberAfter(1400)).toBe(2);
  expect(await checkCa(db)).toMatchObject({
    severity: 'warning',
    remedy: expect.stringContaining('--root-key'),
  });
});

test('the CRL is signed again long before it lapses', async () => {
  const { network, db } = await makeNetwork();
  const daysLeft = async () => {
    const { stdout } = await execa('openssl', ['crl', '-inform', 'DER', '-noout', '-nextupdate'], {
      input: await network.authority.crl(db),
    });
    return Math.round((Date.parse(stdout.split('=')[1]) - Date.now()) / DAY);
  };
  expect(await daysLeft()).toBe(7);
  inDays(3);
  expect(await daysLeft()).toBe(7);
});

test("a record that named a deleted device's address gives the next holder of the address nothing", async () => {
  const { network, db, peer } = await makeNetwork({ net: '10.0.0.0/29' });
  for (const name of ['a', 'b', 'c']) await peer('admin', name);
  const old = await peer('admin', 'wiki-server');
  await addRecord(network, ROOT, { name: 'wiki', type: 'A', value: old.ipv4 });
  expect((await namesBeyond(db, old, ['wiki.mynet'])).refused).toEqual([]);
  await deletePeer(network, ROOT, { host: old.domain });
  const heir = await peer('admin', 'heir');
  expect([heir.ipv4, (await namesBeyond(db, heir, ['wiki.mynet'])).refused]).toEqual([
    old.ipv4,
    ['wiki.mynet'],
  ]);
});
