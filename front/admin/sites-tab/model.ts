import type { SiteView } from '../../../api-admin/site.ts';
import { call } from '../../shared/api/client.ts';
import { Model, Remote, stableRows } from '../../shared/api/remote.ts';
import { openDialog } from '../../shared/kit/overlay.ts';

export default class SitesTab extends Model {
  readonly tones = { online: 'good', offline: 'warn', revoked: 'bad' };
  readonly remote = new Remote(() => call<{ sites: SiteView[] }>('GET', 'site'), 3000);
  readonly rows = stableRows(
    () => this.remote.data()?.sites,
    (site) => site.name,
  );

  edit(site?: SiteView): void {
    openDialog(site ? `Manage ${site.name}` : 'Add a site', 'site-edit', { site });
  }
}
