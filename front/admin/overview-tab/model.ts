import type { AlertList } from '../../../api-admin/alert.ts';
import type { AuditView } from '../../../api-admin/audit.ts';
import type { Status } from '../../../lib/observe/health/status.ts';
import { call } from '../../shared/api/client.ts';
import { Model, Remote } from '../../shared/api/remote.ts';

export default class OverviewTab extends Model {
  readonly health = new Remote(() => call<Status>('GET', 'health'));
  readonly alerts = new Remote(() => call<AlertList>('GET', 'alert'));
  readonly events = new Remote(() => call<{ entries: AuditView[] }>('GET', 'audit', { limit: 6 }));

  verdictOn({ status, checks }: Status): string {
    if (status !== 'ok') return 'Degraded';
    return checks.every(({ severity }) => severity === 'ok') ? 'Good' : 'Warnings';
  }
}
