import { X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { certificateTarget } from '../../../lib/converge/certificates/certificates.ts';
import { ROOT } from '../../../lib/network/actor.ts';
import { Authority, readIntermediates, readRoot } from '../../../lib/network/certificates/authority.ts';
import {
  exportRootKey,
  removeRootKey,
  rotateIntermediate,
} from '../../../lib/network/certificates/ca-keys.ts';
import { handOut } from '../../../lib/network/certificates/hand-out.ts';
import { revokeFromFile } from '../../../lib/network/certificates/revoke-from-file.ts';
import {
  planRevocation,
  revokeIntermediates,
} from '../../../lib/network/certificates/revoke-intermediate.ts';
import {
  chainOf,
  prepareCertificate,
  readStoredCertificate,
  storeAsCurrent,
} from '../../../lib/network/certificates/stored.ts';
import { parseCertificates } from '../../../lib/pki/certificate-file.ts';
import { numberOfCrl } from '../../../lib/pki/crl.ts';
import { keyPairOf, makeKey } from '../../../lib/pki/keys.ts';
import { PemConverter } from '../../../lib/pki/x509.ts';
import { readChanges } from '../../../lib/store/change.ts';
import { dumpDatabase, loadDump } from '../../../lib/store/dump.ts';
import { openDatabase } from '../../../lib/store/open.ts';
import { Store } from '../../../lib/store/store.ts';
import { uploadText } from '../../../lib/values/text.ts';
import { emptyDatabase, makeNetwork, outcome, scratchFolder } from '../../harness/rules.ts';

/** What OpenSSL says of a chain, with all the CRLs that the network serves. */
async function verify({ store: { db }, authority }, chain, check = '-crl_check_all') {
  const cwd = scratchFolder();
  const ids = [0, ...(await readIntermediates(db)).filter((it) => it.privateKey).map(({ id }) => id)];
  const crls = await Promise.all(ids.map((id) => authority.crl(db, id)));
  writeFileSync(join(cwd, 'crls'), crls.map((der) => `${PemConverter.encode(der, 'X509 CRL')}\n`).join(''));
  writeFileSync(join(cwd, 'root'), (await readRoot(db)).pem);
  writeFileSync(join(cwd, 'chain'), chain);
  const words = `verify -x509_strict ${check} -CRLfile crls -CAfile root -untrusted chain chain`;
  const { stderr, failed } = await execa('openssl', words.split(' '), { cwd, reject: false });
  return failed ? /error \d+ at (.*)/.exec(stderr)?.[1] : 'OK';
}

const [HOST_REVOKED, ISSUER_REVOKED] = [0, 1].map((depth) => `${depth} depth lookup: certificate revoked`);

/** A certificate that is in no database, like one that a thief has signed, or one from after a backup. */
async function unrecorded({ store: { db }, authority }, spki, names = ['x.mynet', 'fd00:1::5']) {
  return chainOf(db, await authority.sign(db, spki ?? (await makeKey()).spki, names));
}

async function backupOf(network) {
  const db = await openDatabase(await emptyDatabase());
  onTestFinished(() => db.destroy());
  await loadDump(db, await dumpDatabase(network.store.db));
  const { vault, plan, server } = network;
  return { ...network, store: new Store(db), authority: new Authority(vault, plan, server.domain) };
}

test('a revoked intermediate takes all its certificates along, and stays in every later CRL', async () => {
  const { network, db, peer } = await makeNetwork();
  const nas = await peer('admin', 'nas');
  const before = await readStoredCertificate(db, nas.id);
  const [chain, forged] = [await handOut(network, ROOT, before, 'crt'), await unrecorded(network)];
  expect([await verify(network, chain), await verify(network, forged)]).toEqual(['OK', 'OK']);
  const numbers = [numberOfCrl(await network.authority.crl(db, 0))];

  const { inUse } = await planRevocation(network, ROOT, { number: 1 }, {});
  expect([inUse.map(({ domain }) => domain), await verify(network, chain)]).toEqual([[nas.domain], 'OK']);
  await revokeIntermediates(network, ROOT, { number: 1 }, {});
  numbers.push(numberOfCrl(await network.authority.crl(db, 0)));
  expect(await verify(network, chain, '-crl_check')).toBe(HOST_REVOKED);
  expect(await verify(network, forged)).toBe(ISSUER_REVOKED);

  await certificateTarget(network).apply((await readChanges(db, 0, 100)).at(-1).change);
  const after = await readStoredCertificate(db, nas.id);
  expect(after.keyHash).not.toBe(before.keyHash);
  await rotateIntermediate(network, ROOT);
  numbers.push(numberOfCrl(await network.authority.crl(db, 0)));
  expect(await verify(network, await chainOf(db, after))).toBe('OK');
  expect(await verify(network, forged)).toBe(ISSUER_REVOKED);
  expect(numbers[0] < numbers[1] && numbers[1] < numbers[2]).toBe(true);
  const input = await network.authority.crl(db, 0);
  expect((await execa('openssl', ['crl', '-inform', 'DER', '-noout', '-text'], { input })).stdout).toContain(
    'CA Compromise',
  );
});

test('only root revokes, with the key of an offline root, and "all" includes retired intermediates', async () => {
  const { network, db, peer, as } = await makeNetwork();
  const admin = await as(await peer('admin', 'desk', { role: 'admin' }));
  await rotateIntermediate(network, ROOT);
  const passphrase = 'a long passphrase';
  const copy = { key: await exportRootKey(network, ROOT, passphrase), passphrase };
  await removeRootKey(network, ROOT, copy);
  const revoke = (actor, which, key = copy) => outcome(revokeIntermediates(network, actor, which, key));
  expect([
    await revoke(admin, { number: 1 }),
    await revoke(ROOT, { number: 1 }, {}),
    await revoke(ROOT, { number: 7 }),
    await revoke(ROOT, {}),
    await revoke(ROOT, { certificate: (await readRoot(db)).pem }),
    await revoke(ROOT, { number: 'all' }),
    await revoke(ROOT, { number: 1 }),
  ]).toEqual([
    'root_only',
    'root_offline',
    'not_found',
    'missing_parameter',
    'bad_certificate',
    'accepted',
    'already_revoked',
  ]);
  expect((await readIntermediates(db)).map(({ revoked }) => revoked !== null)).toEqual([true, true, false]);
  expect((await readRoot(db)).privateKey).toBeNull();
});

test('a certificate that was signed just before the revocation is not stored after it', async () => {
  const { network, peer } = await makeNetwork();
  const prepared = await prepareCertificate(network, await peer('admin', 'nas'), 'p256');
  await revokeIntermediates(network, ROOT, { number: 1 }, {});
  expect(await outcome(network.store.write((tx) => storeAsCurrent(tx, network, prepared)))).toBe(
    'issuer_revoked',
  );
});

test('a certificate from after the backup is revoked from its file, in any form', async () => {
  const { network } = await makeNetwork();
  const forms = [
    (chain) => chain,
    (chain) => new X509Certificate(chain).toString(),
    (chain) => new X509Certificate(chain).raw,
    (chain) => Buffer.from(`\ufeff${chain.replaceAll('\n', '\r\n')}`, 'utf16le'),
    (chain) => `Bag Attributes\n${parseCertificates(chain).reverse().join('')}`,
  ];
  for (const form of forms) {
    const chain = await unrecorded(network);
    const revoke = () =>
      revokeFromFile(network.store, ROOT, uploadText(Buffer.from(form(chain))), 'superseded');
    expect(await verify(network, chain)).toBe('OK');
    expect((await revoke()).value.names).toBe('["x.mynet","fd00:1::5"]');
    expect([await verify(network, chain), await outcome(revoke)]).toEqual([HOST_REVOKED, 'already_revoked']);
  }
});

test('a compromised key in a file takes the stored certificate with the same key along', async () => {
  const { network, db, peer } = await makeNetwork();
  const nas = await peer('admin', 'nas');
  const held = await readStoredCertificate(db, nas.id);
  const renewal = await unrecorded(network, keyPairOf(network.vault.open(held.privateKey)).spki, [
    nas.domain,
  ]);
  await revokeFromFile(network.store, ROOT, renewal, 'keyCompromise');
  expect(await verify(network, await chainOf(db, held))).toBe(HOST_REVOKED);
});

test('an intermediate from after the backup is revoked from the chain, even if its number was used again', async () => {
  const { network } = await makeNetwork();
  const restored = await backupOf(network);
  await rotateIntermediate(network, ROOT);
  const chain = await unrecorded(network);
  await rotateIntermediate(restored, ROOT);
  const revoke = () => outcome(() => revokeFromFile(restored.store, ROOT, chain, 'unspecified'));
  expect(await revoke()).toBe('unknown_intermediate');
  await revokeIntermediates(restored, ROOT, { certificate: chain }, {});
  expect(await revoke()).toBe('already_revoked');
  const input = await restored.authority.crl(restored.store.db, 0);
  expect((await execa('openssl', ['crl', '-inform', 'DER', '-noout', '-text'], { input })).stdout).toContain(
    parseCertificates(chain)[1].serialNumber,
  );
  expect(await verify(restored, chain)).not.toBe('OK');
  expect(await verify(restored, await unrecorded(restored))).toBe('OK');
});

test("another CA's certificate, a key, and a damaged file are refused", async () => {
  const [{ network, db }, other] = [await makeNetwork(), await makeNetwork()];
  const revoke = (file) => outcome(() => revokeFromFile(network.store, ROOT, file, 'unspecified'));
  const [ours, foreign] = [await unrecorded(network), await unrecorded(other.network)];
  expect(await revoke(foreign)).toBe('foreign_certificate');
  expect(await outcome(revokeIntermediates(network, ROOT, { certificate: foreign }, {}))).toBe(
    'bad_certificate',
  );
  const key = (await makeKey()).privateKey;
  for (const file of ['', key, ours.slice(0, 300), ours + foreign, ours.repeat(6), (await readRoot(db)).pem])
    expect(await revoke(file)).toBe('bad_certificate');

  const { raw } = new X509Certificate(ours);
  await fc.assert(
    // The first bytes hold the outer length, which the signature does not cover.
    fc.asyncProperty(
      fc.integer({ min: 4, max: raw.length - 1 }),
      fc.integer({ min: 1, max: 255 }),
      async (at, flip) => {
        const damaged = Buffer.from(raw);
        damaged[at] ^= flip;
        expect(await revoke(damaged.toString('base64'))).toMatch(/^(bad|foreign)_certificate$/);
      },
    ),
  );
});
