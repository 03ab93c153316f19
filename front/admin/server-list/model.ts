import type { ServerView } from '../../../api-admin/server.ts';
import { messageOf } from '../../../lib/values/refusal.ts';
import { call } from '../../shared/api/client.ts';
import { Model, Remote, stableRows } from '../../shared/api/remote.ts';
import { confirmThen, finish, say } from '../../shared/kit/overlay.ts';

export default class ServerList extends Model {
  readonly remote = new Remote(() => call<{ servers: ServerView[] }>('GET', 'server'));
  readonly rows = stableRows(
    () => this.remote.data()?.servers,
    (server) => server.name,
  );

  drain({ name, draining }: ServerView): void {
    call('PATCH', 'server', { name, drain: !draining }).then(
      () => finish(`${name} gets ${draining ? 'new devices again' : 'no new devices'}.`),
      (error) => say(messageOf(error)),
    );
  }

  remove({ name }: ServerView): void {
    confirmThen(
      `Delete ${name}?`,
      "Devices that have only its config lose their tunnel. The machine still holds the network's secrets.",
      'Delete server',
      async () => finish(`Deleted ${name}.`, await call('DELETE', 'server', { name })),
    );
  }
}
