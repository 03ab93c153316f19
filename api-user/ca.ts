import { X509Certificate } from 'node:crypto';
import { Download, openRoute, type Route } from '../lib/http/route.ts';
import { readRoot } from '../lib/network/certificates/authority.ts';
import { describeTrust, trustSchema } from '../lib/network/certificates/trust.ts';
import type { Network } from '../lib/network/network.ts';
import { readSettings } from '../lib/network/settings.ts';
import { renderMobileconfig } from '../lib/pki/mobileconfig.ts';
import { PemConverter } from '../lib/pki/x509.ts';
import { oneOf, wholeNumber } from '../lib/values/fields.ts';

/** The CA's public side, served over plain HTTP as well. */
export function trustRoutes(network: Network): Route<string>[] {
  const { store, authority, plan } = network;
  const root = (
    extension: string,
    summary: string,
    type: string,
    render: (root: X509Certificate) => Promise<string | Buffer>,
  ): Route<string> =>
    openRoute({
      method: 'GET',
      path: `/ca.${extension}`,
      summary,
      parameters: {},
      files: [type],
      handle: async () =>
        new Download(type, await render(new X509Certificate((await readRoot(store.db)).pem)), {
          name: `${plan.tld}-ca.${extension}`,
        }),
    });
  const ext = oneOf(['der', 'pem']).optional();
  const crl = async (id: number | undefined, encoding = 'der'): Promise<Download> => {
    const der = await authority.crl(store.db, id);
    return encoding === 'der'
      ? new Download('application/pkix-crl', der)
      : new Download('application/x-pem-file', `${PemConverter.encode(new Uint8Array(der), 'X509 CRL')}\n`);
  };
  const files = ['application/pkix-crl', 'application/x-pem-file'];

  return [
    root('crt', 'The root certificate, in PEM.', 'application/x-pem-file', async (certificate) =>
      certificate.toString(),
    ),
    root(
      'der',
      'The root certificate, in DER.',
      'application/pkix-cert',
      async (certificate) => certificate.raw,
    ),
    root(
      'mobileconfig',
      'The root certificate, as an Apple profile.',
      'application/x-apple-aspen-config',
      async (certificate) => renderMobileconfig(certificate, (await readSettings(store.db)).organisation),
    ),
    openRoute({
      method: 'GET',
      path: '/ca.json',
      summary: "The root's fingerprint and limits.",
      parameters: {},
      reply: trustSchema,
      handle: () => describeTrust(network),
    }),
    openRoute({
      method: 'GET',
      path: '/ca.crl',
      summary: 'The CRL of the intermediate that signs now.',
      parameters: { ext },
      files,
      handle: (values) => crl(undefined, values.ext),
    }),
    openRoute({
      method: 'GET',
      path: '/crl/:id.crl',
      summary: 'The CRL that a certificate names.',
      parameters: { id: wholeNumber(0, 1_000_000), ext },
      files,
      handle: (values) => crl(values.id, values.ext),
    }),
  ];
}
