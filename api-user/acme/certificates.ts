// RFC 8555, sections 7.4.2 and 7.6, and RFC 9773.
import { X509Certificate } from 'node:crypto';
import { z } from 'zod';
import { certificateWithId, renewalWindow } from '../../lib/network/certificates/acme/orders.ts';
import { notFound, Problem } from '../../lib/network/certificates/acme/problem.ts';
import { revokeCertificate } from '../../lib/network/certificates/inventory.ts';
import { type Certificate, chainOf } from '../../lib/network/certificates/stored.ts';
import { REASON } from '../../lib/pki/crl.ts';
import type { Db } from '../../lib/store/schema.ts';
import type { Store } from '../../lib/store/store.ts';
import { HOUR, iso } from '../../lib/values/time.ts';
import type { Call } from './call.ts';
import { base64url, read } from './jws.ts';

function withSerial(db: Db, serial: string): Promise<Certificate | undefined> {
  return db
    .selectFrom('certificates')
    .selectAll()
    .where('serial', '=', serial.toLowerCase())
    .executeTakeFirst();
}

function parseCertificate(text: string): X509Certificate {
  try {
    return new X509Certificate(Buffer.from(text, 'base64url'));
  } catch {
    throw new Problem('malformed', '"certificate" is not a certificate in DER.');
  }
}

export function certificateCalls(store: Store): Call[] {
  return [
    {
      path: '/cert/:serial',
      summary: 'Download a certificate with its intermediate.',
      signedBy: 'account',
      async handle({ peer, params: { serial = '' } }) {
        const certificate = await withSerial(store.db, serial);
        if (certificate?.peerId !== peer.id) throw notFound('certificate');
        return { body: await chainOf(store.db, certificate) };
      },
    },
    {
      path: '/revoke-cert',
      summary: "Revoke one of this device's certificates, or any whose key signs the request.",
      signedBy: 'either',
      async handle({ actor, peer, payload, key, account }) {
        const wanted = read(
          z.object({ certificate: base64url, reason: z.number().nullish() }),
          payload,
          'payload',
        );
        const shown = parseCertificate(wanted.certificate);
        const certificate = await withSerial(store.db, shown.serialNumber);
        // A serial alone proves nothing: anyone can put one into a certificate of their own.
        if (!certificate || !new X509Certificate(certificate.pem).raw.equals(shown.raw))
          throw notFound('certificate');
        if (account ? certificate.peerId !== peer.id : !shown.publicKey.equals(key)) {
          throw new Problem(
            'unauthorized',
            "Sign with an account of the certificate's device, or with the certificate's key.",
          );
        }
        const reason = (Object.keys(REASON) as (keyof typeof REASON)[]).find(
          (name) => REASON[name] === (wanted.reason ?? 0),
        );
        if (!reason)
          throw new Problem(
            'badRevocationReason',
            `The reason must be one of ${Object.values(REASON).join(', ')}.`,
          );
        if (certificate.revoked) throw new Problem('alreadyRevoked', 'That certificate is already revoked.');
        await revokeCertificate(store, actor, certificate.serial, reason);
        return {};
      },
    },
    {
      path: '/renewal-info/:id',
      summary: 'When to renew a certificate.',
      signedBy: 'nobody',
      async handle({ params: { id = '' } }) {
        const certificate = await certificateWithId(store.db, id);
        if (!certificate) throw notFound('certificate');
        const { start, end } = renewalWindow(certificate);
        return {
          headers: { 'Retry-After': String((6 * HOUR) / 1000) },
          body: { suggestedWindow: { start: iso(start), end: iso(end) } },
        };
      },
    },
  ];
}
