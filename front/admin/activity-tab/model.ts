import type { ConnectionView } from '../../../api-admin/activity.ts';
import { Model } from '../../shared/api/remote.ts';
import { session } from '../../shared/api/session.ts';
import { field } from '../../shared/kit/form.ts';
import { Paged } from '../../shared/kit/paging.ts';

export default class ActivityTab extends Model {
  readonly isOff = session()?.network.activity === 'off';
  readonly search = field('');
  readonly port = field('');
  readonly page = new Paged<{ connections: ConnectionView[]; next: string | null }>('activity', () => ({
    q: this.search.value(),
    port: this.port.value().trim() || undefined,
  }));
}
