import { ROOT } from '../../network/actor.ts';
import { hasBegun, readIntermediate, readNewest, readRoot } from '../../network/certificates/authority.ts';
import { isRotationDue } from '../../network/certificates/ca-keys.ts';
import { expiringCertificates } from '../../network/certificates/inventory.ts';
import { startOf } from '../../pki/certificate.ts';
import type { Db } from '../../store/schema.ts';
import { currentTime } from '../../values/clock.ts';
import { plural } from '../../values/text.ts';
import { DAY, iso } from '../../values/time.ts';
import type { Check } from './check.ts';

const day = (time: number): string => iso(time).slice(0, 10);

export async function checkCa(db: Db): Promise<Check> {
  const [root, intermediate] = [await readRoot(db), await readIntermediate(db)];
  if (!hasBegun(root)) {
    return {
      name: 'ca',
      severity: 'error',
      message: `The root certificate is not valid before ${iso(startOf(root.pem))}, and this server's clock shows ${iso(currentTime())}.`,
      remedy:
        'Set the clock. If it is right, the network was made while it was ahead: wait until then, or make a new network.',
    };
  }
  const newest = await readNewest(db);
  if (!hasBegun(newest)) {
    const hasStandIn = intermediate.id !== newest.id;
    return {
      name: 'ca',
      severity: hasStandIn ? 'warning' : 'error',
      message: `Intermediate ${newest.id} and the root's CRL are not valid before ${iso(startOf(newest.pem))}. ${hasStandIn ? `Intermediate ${intermediate.id} signs meanwhile.` : 'No certificate can be signed.'}`,
      remedy: `Check the server's clock. If it is right, run: wiretown cert rotate${root.privateKey ? '' : ' --root-key FILE'}`,
    };
  }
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
