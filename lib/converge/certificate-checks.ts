import { ROOT } from '../network/actor.ts';
import { readIntermediate, readRoot } from '../network/authority.ts';
import { isRotationDue } from '../network/ca-life.ts';
import { expiringCertificates } from '../network/inventory.ts';
import type { Db } from '../store/schema.ts';
import { currentTime } from '../values/clock.ts';
import { plural } from '../values/text.ts';
import { DAY, iso } from '../values/time.ts';
import type { Check } from './health.ts';

const day = (time: number): string => iso(time).slice(0, 10);

export async function checkCa(db: Db): Promise<Check> {
  const [root, intermediate] = [await readRoot(db), await readIntermediate(db)];
  const severity = intermediate.notAfter <= currentTime() ? 'error' : 'warning';
  if (root.notAfter - currentTime() < 365 * DAY) {
    return {
      name: 'ca',
      severity,
      message: `The root certificate ends on ${day(root.notAfter)}.`,
      remedy:
        'A root cannot be renewed. Plan a move to a new network: export the peers and import them there.',
    };
  }
  const message = `The intermediate is good until ${day(intermediate.notAfter)}.`;
  if (!root.privateKey && (await isRotationDue(db))) {
    return {
      name: 'ca',
      severity,
      message,
      remedy: "Bring the root's key and run: wiretown cert rotate --root-key FILE",
    };
  }
  return { name: 'ca', severity: 'ok', message, remedy: null };
}

export async function checkExpiring(db: Db): Promise<Check> {
  const expiring = await expiringCertificates(db, ROOT);
  const [first] = expiring;
  if (!first)
    return {
      name: 'expiry',
      severity: 'ok',
      message: 'No certificate in use is about to end.',
      remedy: null,
    };
  return {
    name: 'expiry',
    severity: 'warning',
    message: `${plural(expiring.length, 'certificate')} in use will end soon, first that of ${first.domain} on ${day(first.notAfter)}.`,
    remedy:
      'Put a new certificate on the device, or check its ACME client. Revoke one that is no longer used.',
  };
}
