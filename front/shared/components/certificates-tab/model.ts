import type { CertificateView } from '../../../../api-user/ssl.ts';
import { call } from '../../api/client.ts';
import { Model, stableRows } from '../../api/remote.ts';
import { onAdminPanel } from '../../api/session.ts';
import { field } from '../../kit/form.ts';
import { confirmThen, finish } from '../../kit/overlay.ts';
import { Paged } from '../../kit/paging.ts';

export default class CertificatesTab extends Model {
  readonly onAdminPanel = onAdminPanel;
  readonly tones = { valid: 'good', expiring: 'warn', revoked: 'bad', expired: 'bad' };
  readonly sources = { stored: 'Kept here', csr: 'CSR', acme: 'ACME', server: 'The server' };
  readonly search = field('');
  readonly all = field(false);
  readonly page = new Paged<{ certificates: CertificateView[]; next: string | null }>('ssl', () => ({
    q: this.search.value(),
    all: this.all.value(),
  }));
  readonly rows = stableRows(
    () => this.page.data()?.certificates,
    (certificate) => certificate.serial,
  );

  revoke({ serial, domain, source }: CertificateView): void {
    const sequel = ['stored', 'server'].includes(source)
      ? ' If it is the current one, a new key and certificate take its place.'
      : '';
    confirmThen(
      'Revoke this certificate?',
      `This certificate of ${domain} goes on the revocation list for good.${sequel}`,
      'Revoke certificate',
      async () => finish(`Revoked a certificate of ${domain}.`, await call('DELETE', 'ssl', { serial })),
    );
  }
}
