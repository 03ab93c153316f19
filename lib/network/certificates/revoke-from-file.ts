// Revoking a certificate that the database may not know, as after an old backup was restored.
import type { X509Certificate } from 'node:crypto';
import { isSignedBy, namesIn, parseCertificates, serialOf } from '../../pki/certificate-file.ts';
import type { REASON } from '../../pki/crl.ts';
import type { Db, Row } from '../../store/schema.ts';
import type { Author, Committed, Store } from '../../store/store.ts';
import { currentTime } from '../../values/clock.ts';
import { conflict, invalid } from '../../values/refusal.ts';
import { readIntermediates, readRoot } from './authority.ts';
import { revokeInDraft } from './inventory.ts';
import { type Certificate, hashKey } from './stored.ts';

function onlyHostIn(certificates: X509Certificate[]): X509Certificate {
  const [host, ...more] = certificates.filter(({ ca }) => !ca);
  if (!host)
    throw invalid(
      'bad_certificate',
      'That file holds only CA certificates. An intermediate is revoked with "wiretown cert revoke-intermediate".',
      'certificate',
    );
  if (more.some(({ raw }) => !raw.equals(host.raw)))
    throw invalid(
      'bad_certificate',
      "That file holds several hosts' certificates. Give one at a time.",
      'certificate',
    );
  return host;
}

async function findIssuer(
  db: Db,
  host: X509Certificate,
  chain: X509Certificate[],
): Promise<Row<'authorities'>> {
  const known = (await readIntermediates(db)).find(({ pem }) => isSignedBy(host, pem));
  if (known) return known;
  const root = await readRoot(db);
  const remedy = 'wiretown cert revoke-intermediate FILE';
  if (chain.some((it) => it.ca && isSignedBy(it, root.pem) && host.verify(it.publicKey)))
    throw conflict(
      'unknown_intermediate',
      `That certificate is this network's, but its intermediate was made after the backup that was restored, so this server cannot sign its CRL. Revoke the intermediate, with the same file: ${remedy}`,
    );
  throw invalid(
    'foreign_certificate',
    `No intermediate that this server knows has signed that certificate. If its intermediate was made after a backup that was restored, revoke that from a file with the whole chain: ${remedy}`,
    'certificate',
  );
}

/** A renewal keeps its key, so a stored certificate with the same key and name tells whose this one is. */
async function rowFor(tx: Db, host: X509Certificate, authority: number): Promise<Certificate> {
  const names = namesIn(host);
  const keyHash = hashKey(host.publicKey.export({ type: 'spki', format: 'der' }));
  const sameKey = await tx.selectFrom('certificates').selectAll().where('keyHash', '=', keyHash).execute();
  const twin = sameKey.find((it) => (JSON.parse(it.names) as string[]).some((name) => names.includes(name)));
  return {
    serial: serialOf(host),
    authority,
    peerId: twin?.peerId ?? null,
    user: twin?.user ?? null,
    domain: twin?.domain ?? names[0] ?? serialOf(host),
    names: JSON.stringify(names),
    source: twin?.source ?? 'csr',
    pem: host.toString(),
    keyHash,
    issued: Math.min(Date.parse(host.validFrom), currentTime()),
    notAfter: Date.parse(host.validTo),
    ...{ delivered: 1, superseded: 0, revoked: null, reason: null, holder: null, privateKey: null },
  };
}

export function revokeFromFile(
  store: Store,
  author: Author,
  file: string,
  reason: keyof typeof REASON,
): Promise<Committed<Certificate>> {
  const chain = parseCertificates(file);
  const host = onlyHostIn(chain);
  return store.commit(author, 'cert.revoke', async (tx, draft) => {
    const issuer = await findIssuer(tx, host, chain);
    if (issuer.revoked)
      throw conflict('already_revoked', 'That certificate is already revoked, with its intermediate.');
    await tx
      .insertInto('certificates')
      .values(await rowFor(tx, host, issuer.id))
      .onConflict((on) => on.column('serial').doNothing())
      .execute();
    return revokeInDraft(tx, draft, serialOf(host), reason);
  });
}
