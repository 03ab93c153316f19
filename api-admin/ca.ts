import { z } from 'zod';
import { certificateSchema, viewCertificate } from '../api-user/ssl.ts';
import { pending, time } from '../lib/http/peer-view.ts';
import { Download, type Route, route } from '../lib/http/route.ts';
import { readIntermediate, readIntermediates, readRoot } from '../lib/network/certificates/authority.ts';
import { exportRootKey, removeRootKey, rotateIntermediate } from '../lib/network/certificates/ca-keys.ts';
import { revokeFromFile } from '../lib/network/certificates/revoke-from-file.ts';
import { planRevocation, revokeIntermediates } from '../lib/network/certificates/revoke-intermediate.ts';
import type { Network } from '../lib/network/network.ts';
import { REASON } from '../lib/pki/crl.ts';
import { oneOf, parsed, yesOrNo } from '../lib/values/fields.ts';
import { invalid, quote } from '../lib/values/refusal.ts';
import { iso, isoOrNull } from '../lib/values/time.ts';

const caSchema = z.object({
  root: z.object({ expires: time, keyOnServer: z.boolean() }),
  intermediates: z
    .array(z.object({ number: z.number(), expires: time, signs: z.boolean(), revoked: time.nullable() }))
    .describe('The oldest comes first.'),
});
export type CaView = z.infer<typeof caSchema>;

const revocationSchema = z.object({
  revoked: z.array(z.number()).describe("The intermediates' numbers."),
  inUse: z
    .array(certificateSchema)
    .describe('Their certificates that someone must replace, as they were before.'),
  ca: caSchema,
  pending,
});
export type IntermediateRevocation = z.infer<typeof revocationSchema>;

const certificate = z.string().describe('PEM, alone or with its chain, or DER in base64.');
const key = z.string().describe("The root's exported key, in PEM.");
const passphrase = z.string().max(1000);

function parseWhich(text: string): number | 'all' {
  if (text === 'all') return text;
  if (/^[1-9]\d{0,5}$/.test(text)) return Number(text);
  throw invalid('bad_value', `${quote(text)} is neither the number of an intermediate nor "all".`);
}

export function caRoutes(network: Network): Route[] {
  const { db } = network.store;
  const view = async (): Promise<CaView> => {
    const root = await readRoot(db);
    const signer = await readIntermediate(db);
    return {
      root: { expires: iso(root.notAfter), keyOnServer: root.privateKey !== null },
      intermediates: (await readIntermediates(db)).map(({ id, notAfter, revoked }) => ({
        number: id,
        expires: iso(notAfter),
        signs: id === signer.id,
        revoked: isoOrNull(revoked),
      })),
    };
  };
  return [
    route({
      method: 'GET',
      path: '/api/ca',
      summary: 'The root and the intermediates.',
      parameters: {},
      reply: caSchema,
      handle: view,
    }),
    route({
      method: 'POST',
      path: '/api/ca',
      summary: 'Make a new intermediate. Certificates from earlier ones stay valid.',
      parameters: { key: key.optional(), passphrase: passphrase.optional() },
      reply: caSchema,
      handle: (brought, actor) => rotateIntermediate(network, actor, brought).then(view),
    }),
    route({
      method: 'DELETE',
      path: '/api/ca',
      summary:
        'Revoke an intermediate with all its certificates, and make a new one. For root on the server only.',
      parameters: {
        number: parsed(parseWhich).optional().describe('A number, or "all".'),
        certificate: certificate.optional(),
        key: key.optional(),
        passphrase: passphrase.optional(),
        dry_run: yesOrNo.optional().describe('Only say what it would do.'),
      },
      reply: revocationSchema,
      async handle({ key, passphrase, dry_run, ...which }, actor) {
        const { value, pending } = dry_run
          ? { value: await planRevocation(network, actor, which, { key, passphrase }), pending: [] }
          : await revokeIntermediates(network, actor, which, { key, passphrase });
        return {
          revoked: value.intermediates.map(({ id }) => id),
          inUse: value.inUse.map(viewCertificate),
          ca: await view(),
          pending,
        };
      },
    }),
    route({
      method: 'POST',
      path: '/api/revocation',
      summary: 'Revoke a certificate of this CA from its file, even one that the database does not know.',
      parameters: {
        certificate,
        reason: oneOf(Object.keys(REASON) as (keyof typeof REASON)[]).default('unspecified'),
      },
      reply: z.object({ certificate: certificateSchema, pending }),
      async handle({ certificate, reason }, actor) {
        const { value, pending } = await revokeFromFile(network.store, actor, certificate, reason);
        return { certificate: viewCertificate(value), pending };
      },
    }),
    route({
      method: 'POST',
      path: '/api/ca-key',
      summary: "Export the root's key under a passphrase. For root on the server only.",
      parameters: { passphrase: passphrase.default('') },
      files: ['application/x-pem-file'],
      handle: async (values, actor) =>
        new Download('application/x-pem-file', await exportRootKey(network, actor, values.passphrase)),
    }),
    route({
      method: 'DELETE',
      path: '/api/ca-key',
      summary:
        "Remove the root's key from the server, on showing a working copy. For root on the server only.",
      parameters: { key: key.default(''), passphrase: passphrase.default('') },
      reply: caSchema,
      handle: (copy, actor) => removeRootKey(network, actor, copy).then(view),
    }),
  ];
}
