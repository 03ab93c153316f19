// One secret per user (RFC 6238), and one session per device.
import { randomBytes } from 'node:crypto';
import { onDemand } from '../../on-demand.ts';
import type { Db, Row } from '../../store/schema.ts';
import type { Committed } from '../../store/store.ts';
import { currentTime } from '../../values/clock.ts';
import { sha256 } from '../../values/digest.ts';
import { conflict, forbidden, invalid, missing, Refusal } from '../../values/refusal.ts';
import { HOUR, SECOND } from '../../values/time.ts';
import type { Actor, Peer } from '../actor.ts';
import type { Network } from '../network.ts';
import { checkMayEnrol } from '../privilege.ts';
import { readSettings } from '../settings.ts';
import { endSessions, startSession } from './sessions.ts';

type Factor = Row<'factors'>;

export const STEP = 30 * SECOND;
const FREE_TRIES = 5;
const RECOVERY_CODES = 10;

export function readFactor(db: Db, user: string): Promise<Factor | undefined> {
  return db.selectFrom('factors').selectAll().where('user', '=', user).executeTakeFirst();
}

/** Makes a secret. It counts only once a code from it has been given, and until then can be replaced. */
export async function enrol(
  { store, vault }: Network,
  actor: Actor,
  peer: Peer,
): Promise<{ secret: string; uri: string }> {
  const { Secret, TOTP } = await onDemand.otpauth();
  const { value } = await store.commit(actor, 'totp.enrol', async (tx, draft) => {
    const earlier = await readFactor(tx, peer.user);
    // Replacing a secret that was never confirmed leaves no audit entry.
    draft.unchanged = earlier !== undefined;
    if (earlier?.confirmed)
      throw conflict(
        'already_enrolled',
        'You have set up two-factor already. If the app is lost, use a recovery code or ask an admin to reset it.',
      );
    await checkMayEnrol(tx, actor, peer);
    const totp = new TOTP({
      issuer: (await readSettings(tx)).organisation.replaceAll(':', ' '),
      label: peer.user,
      secret: new Secret({ size: 20 }),
    });
    const secret = vault.seal(totp.secret.base32);
    await tx
      .insertInto('factors')
      .values({
        user: peer.user,
        secret,
        confirmed: 0,
        lastStep: 0,
        failures: 0,
        lockedUntil: 0,
        recovery: '[]',
      })
      .onConflict((on) => on.column('user').doUpdateSet({ secret }))
      .execute();
    draft.subject = peer.user;
    return { secret: totp.secret.base32, uri: totp.toString() };
  });
  return value;
}

/** What the factor becomes if the code is right: a step that is spent, or one recovery code fewer. */
async function spend(factor: Factor, secret: string, code: string): Promise<Partial<Factor> | undefined> {
  const hashes = JSON.parse(factor.recovery) as string[];
  if (hashes.includes(sha256(code)))
    return { recovery: JSON.stringify(hashes.filter((hash) => hash !== sha256(code))) };
  const { Secret, TOTP } = await onDemand.otpauth();
  const timestamp = currentTime();
  const drift = /^\d{6}$/.test(code)
    ? TOTP.validate({ token: code, secret: Secret.fromBase32(secret), timestamp, window: 1 })
    : null;
  const step = drift === null ? 0 : Math.floor(timestamp / STEP) + drift;
  // Section 5.2: a code is good once.
  return step > factor.lastStep ? { lastStep: step } : undefined;
}

const makeRecoveryCode = (): string => randomBytes(10).toString('hex');

/** Spends a right code. A wrong one is counted and gives undefined: to throw would undo the count. */
async function checkCode(
  tx: Db,
  { vault }: Network,
  user: string,
  code: string,
): Promise<{ codes?: string[] } | undefined> {
  const factor = await readFactor(tx, user);
  if (!factor)
    throw conflict('not_enrolled', 'Set up two-factor first, with POST /api/totp or on the dashboard.');
  const wait = Math.ceil((factor.lockedUntil - currentTime()) / SECOND);
  if (wait > 0)
    throw new Refusal(
      'too_fast',
      'too_many_tries',
      `Too many wrong codes. Try again in ${wait} seconds.`,
      'code',
    );
  const spent = await spend(factor, vault.open(factor.secret), code);
  const failures = spent ? 0 : factor.failures + 1;
  const lockedUntil =
    failures < FREE_TRIES ? 0 : currentTime() + Math.min(STEP * 2 ** (failures - FREE_TRIES), HOUR);
  const codes =
    spent && !factor.confirmed ? Array.from({ length: RECOVERY_CODES }, makeRecoveryCode) : undefined;
  const confirmation = codes && { confirmed: 1 as const, recovery: JSON.stringify(codes.map(sha256)) };
  await tx
    .updateTable('factors')
    .set({ ...spent, ...confirmation, failures, lockedUntil })
    .where('user', '=', user)
    .execute();
  return spent && { codes: codes?.map((text) => text.replace(/(.{5})(?!$)/g, '$1-')) };
}

/** The first right code also confirms the enrolment, and only then are there recovery codes to show. */
export async function verify(
  network: Network,
  actor: Actor,
  peer: Peer,
  typed: string,
): Promise<Committed<string[] | undefined>> {
  const code = typed.toLowerCase().replace(/[\s-]/g, '');
  if (code === '')
    throw invalid('missing_parameter', 'Type the six digits from your app, or a recovery code.', 'code');
  const { value, pending } = await network.store.commit(actor, 'session.start', async (tx, draft) => {
    const outcome = await checkCode(tx, network, peer.user, code);
    draft.refused = !outcome;
    if (!outcome) return undefined;
    await startSession(tx, draft, peer);
    draft.subject = peer.domain;
    draft.detail = outcome.codes ? 'enrolled' : code.length > 6 ? 'with a recovery code' : '';
    return outcome;
  });
  if (value) return { value: value.codes, pending };
  throw forbidden(
    'bad_code',
    'That code is wrong, or has been used. Wait for the next one, and check the clock of the phone.',
    'code',
  );
}

/** Lets a user enrol again, and ends their sessions. */
export function resetFactor({ store }: Network, actor: Actor, user: string): Promise<Committed<void>> {
  return store.commit(actor, 'totp.reset', async (tx, draft) => {
    if (!(await tx.deleteFrom('factors').where('user', '=', user).returning('user').executeTakeFirst()))
      throw missing('not_enrolled', `${user} has not set up two-factor.`, 'user');
    await endSessions(tx, draft, 'user', user);
    draft.subject = user;
  });
}
