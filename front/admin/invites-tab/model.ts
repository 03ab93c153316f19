import type { InviteView } from '../../../api-admin/invite.ts';
import { call } from '../../shared/api/client.ts';
import { Model, Remote, stableRows } from '../../shared/api/remote.ts';
import { confirmThen, finish, openDialog } from '../../shared/kit/overlay.ts';

export default class InvitesTab extends Model {
  readonly remote = new Remote(() => call<{ invites: InviteView[]; enabled: boolean }>('GET', 'invite'));
  readonly rows = stableRows(
    () => this.remote.data()?.invites,
    (invite) => invite.id,
  );

  readonly add = (): void => openDialog('Invite someone', 'invite-add', {});

  revoke({ id, user }: InviteView): void {
    confirmThen(
      'Revoke this invite?',
      `The link for ${user} stops working. The user stays.`,
      'Revoke invite',
      async () => finish(`Revoked the invite for ${user}.`, await call('DELETE', 'invite', { id })),
    );
  }
}
