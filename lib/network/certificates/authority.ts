import { X509Certificate } from 'node:crypto';
import { setImmediate as breathe } from 'node:timers/promises';
import { type Issuer, loadIssuer, startOf } from '../../pki/certificate.ts';
import { serialOf } from '../../pki/certificate-file.ts';
import { CA_COMPROMISE, encodeRevocation, numberOfCrl, signCrl } from '../../pki/crl.ts';
import { type Scope, type Signed, signHost, signIntermediate, signRoot } from '../../pki/issue.ts';
import { makeKey } from '../../pki/keys.ts';
import type { Db, Row } from '../../store/schema.ts';
import type { Vault } from '../../store/vault.ts';
import { inBatches } from '../../values/batches.ts';
import { currentTime, provenTime } from '../../values/clock.ts';
import { missing } from '../../values/refusal.ts';
import { DAY, iso, MINUTE } from '../../values/time.ts';
import { type Plan, rangesOf } from '../address-plan.ts';
import { readSettings } from '../settings.ts';

export const ROOT_ID = 0;
const CRL_LIFE = 7 * DAY;
const CRL_REFRESH = DAY;

export type Issued = Signed & { authority: number; spki: Buffer; names: string[] };

export function readAuthority(db: Db, id: number): Promise<Row<'authorities'> | undefined> {
  return db.selectFrom('authorities').selectAll().where('id', '=', id).executeTakeFirst();
}

export function readRoot(db: Db): Promise<Row<'authorities'>> {
  return db.selectFrom('authorities').selectAll().where('id', '=', ROOT_ID).executeTakeFirstOrThrow();
}

export function readNewest(db: Db): Promise<Row<'authorities'>> {
  return db.selectFrom('authorities').selectAll().orderBy('id', 'desc').limit(1).executeTakeFirstOrThrow();
}

/** The oldest comes first. */
export function readIntermediates(db: Db): Promise<Row<'authorities'>[]> {
  return db.selectFrom('authorities').selectAll().where('id', '>', ROOT_ID).orderBy('id').execute();
}

/** False for a certificate that was made while the clock was ahead. */
export const hasBegun = ({ pem }: Pick<Row<'authorities'>, 'pem'>): boolean => startOf(pem) <= currentTime();

/** The intermediate that signs: the newest, or an earlier one that is still good if the newest is not valid yet. */
export async function readIntermediate(db: Db): Promise<Row<'authorities'>> {
  const newest = await readNewest(db);
  if (hasBegun(newest)) return newest;
  const isGood = (row: Row<'authorities'>): boolean =>
    !row.revoked && hasBegun(row) && row.notAfter > currentTime();
  return (await readIntermediates(db)).findLast(isGood) ?? newest;
}

/** The network's CA: the only code that uses its keys. */
export class Authority {
  readonly scope: Scope;
  /**
   * Keyed by certificate and not by number, because the number of an intermediate whose transaction failed is used
   * again.
   */
  readonly #issuers = new Map<string, Issuer>();
  readonly #crls = new Map<number, { revocations: number; signed: number; der: Promise<Buffer> }>();
  #lastCrlNumber = 0;

  constructor(
    private readonly vault: Vault,
    plan: Plan,
    private readonly serverDomain: string,
  ) {
    this.scope = { tld: plan.tld, ranges: rangesOf(plan) };
  }

  async createRoot(tx: Db): Promise<void> {
    const key = await makeKey();
    const { pem, notAfter } = signRoot(key, this.scope, (await readSettings(tx)).organisation);
    await this.adoptRoot(tx, pem, key.privateKey, notAfter);
  }

  async adoptRoot(tx: Db, pem: string, privateKey: string, notAfter: number): Promise<void> {
    await tx
      .insertInto('authorities')
      .values({ id: ROOT_ID, pem, privateKey: this.vault.seal(privateKey), notAfter, revocations: 0 })
      .execute();
    await this.addIntermediate(tx, privateKey);
  }

  /** Makes the intermediate that signs from now on, and the root's next CRL. Earlier ones stay, to sign their own CRLs. */
  async addIntermediate(tx: Db, rootKey: string): Promise<number> {
    const { pem: rootPem, crl: formerCrl } = await readRoot(tx);
    const root = loadIssuer(rootPem, rootKey);
    const id = (await readNewest(tx)).id + 1;
    const { spki, privateKey } = await makeKey();
    const { organisation } = await readSettings(tx);
    const { pem, notBefore, notAfter } = signIntermediate(root, {
      spki,
      scope: this.scope,
      organisation,
      number: id,
      crlUrl: this.#crlUrl(ROOT_ID),
    });
    await tx
      .insertInto('authorities')
      .values({ id, pem, privateKey: this.vault.seal(privateKey), notAfter, revocations: 0 })
      .execute();
    // RFC 5280, section 5.2.3: the numbers rise. Taking them from the time keeps that true after a restore.
    const number = Math.max(provenTime(), formerCrl ? numberOfCrl(Buffer.from(formerCrl, 'base64')) + 1 : 0);
    const entries = (await readIntermediates(tx)).flatMap(({ pem, revoked }) =>
      revoked
        ? encodeRevocation(
            { serial: serialOf(new X509Certificate(pem)), revoked, reason: CA_COMPROMISE },
            notBefore,
          )
        : [],
    );
    const crl = signCrl(root, entries, { from: notBefore, until: notAfter, number });
    await tx
      .updateTable('authorities')
      .set({ crl: crl.toString('base64') })
      .where('id', '=', ROOT_ID)
      .execute();
    return id;
  }

  /** The caller has decided that the names are allowed, and stores the result. */
  async sign(db: Db, spki: Buffer, names: string[], days?: number, until?: number | null): Promise<Issued> {
    const intermediate = await readIntermediate(db);
    if (!hasBegun(intermediate))
      throw new Error(`The issuing CA certificate is not valid before ${iso(startOf(intermediate.pem))}.`);
    const settings = await readSettings(db);
    const request = {
      spki,
      names,
      days: days ?? settings.cert_days,
      until,
      organisation: settings.organisation,
      crlUrl: this.#crlUrl(intermediate.id),
    };
    return {
      ...signHost(this.#issuer(intermediate), this.scope, request),
      authority: intermediate.id,
      spki,
      names,
    };
  }

  /** Signed when asked for, if anything was revoked since the last time or that is a day ago: what is served is never stale. */
  async crl(db: Db, id?: number): Promise<Buffer> {
    const row = id === undefined ? await readIntermediate(db) : await readAuthority(db, id);
    if (!row) throw missing('not_found', 'This network has no CA certificate with that number.');
    if (row.crl) return Buffer.from(row.crl, 'base64');
    const cached = this.#crls.get(row.id);
    if (!row.privateKey)
      throw missing('not_found', "That intermediate has no CRL of its own. The root's CRL revokes it.");
    const age = currentTime() - (cached?.signed ?? 0);
    if (cached?.revocations === row.revocations && age >= 0 && age < CRL_REFRESH) return cached.der;
    const der = this.#signCrl(db, row);
    this.#crls.set(row.id, { revocations: row.revocations, signed: currentTime(), der });
    der.catch(() => this.#crls.delete(row.id));
    return der;
  }

  async #signCrl(db: Db, row: Row<'authorities'>): Promise<Buffer> {
    const now = currentTime();
    const number = (this.#lastCrlNumber = Math.max(provenTime(), this.#lastCrlNumber + 1));
    const revocations = await db
      .selectFrom('certificates')
      .select(['serial', 'revoked', 'reason'])
      .where('authority', '=', row.id)
      .where('revoked', 'is not', null)
      // RFC 5280, section 3.3: an entry stays until one CRL past the certificate's end has carried it.
      .where('notAfter', '>', provenTime() - CRL_LIFE)
      .$narrowType<{ revoked: number; reason: number }>()
      .execute();
    const entries: Buffer[] = [];
    for (const batch of inBatches(revocations, 250)) {
      entries.push(Buffer.concat(batch.map((entry) => encodeRevocation(entry, now))));
      await breathe();
    }
    return signCrl(this.#issuer(row), entries, {
      from: now - 5 * MINUTE,
      until: now + CRL_LIFE,
      number,
    });
  }

  #issuer({ id, pem, privateKey }: Row<'authorities'>): Issuer {
    if (!privateKey) throw new Error(`CA certificate ${id} has no key on this server.`);
    const issuer = this.#issuers.get(pem) ?? loadIssuer(pem, this.vault.open(privateKey));
    this.#issuers.set(pem, issuer);
    return issuer;
  }

  #crlUrl(id: number): string {
    return `http://${this.serverDomain}/crl/${id}.crl`;
  }
}
