import type { SiteReply, SiteView } from '../../../api-admin/site.ts';
import type { Method } from '../../../lib/http/route.ts';
import { call } from '../../shared/api/client.ts';
import { reloadAll } from '../../shared/api/remote.ts';
import { action, Form } from '../../shared/kit/form.ts';
import { confirmThen, finish, openDialog } from '../../shared/kit/overlay.ts';

export default class SiteEdit {
  readonly site: SiteView | undefined;
  readonly form: Form<{ name: string; ranges: string; access: string; plain: boolean }>;
  readonly token = action(() => this.#send('PATCH', { token: true }));

  constructor({ site }: { site?: SiteView }) {
    this.site = site;
    const values = {
      name: site?.name ?? '',
      ranges: site?.ranges.join(', ') ?? '',
      access: site?.access.join(', ') ?? 'everyone',
      plain: false as boolean,
    };
    this.form = new Form(values, (typed) => this.#send(site ? 'PATCH' : 'POST', typed));
  }

  async #send(method: Method, values: object, verb = 'Saved'): Promise<void> {
    const reply = await call<SiteReply>(method, 'site', { name: this.site?.name, ...values });
    if (!reply.command && !reply.config) return finish(`${verb} ${reply.site.domain}.`, reply);
    openDialog(`Connect ${reply.site.name}`, 'site-connect', reply);
    await reloadAll();
  }

  readonly plain = (): void =>
    confirmThen(
      'Make a plain config?',
      'The present gateway, if there is one, is cut off.',
      'Make the config',
      () => this.#send('PATCH', { plain: true }),
    );
  readonly revoke = (): void =>
    confirmThen(
      'Revoke this gateway?',
      'Nothing passes any more, and its agent shuts down. A new token brings the site back.',
      'Revoke gateway',
      () => this.#send('PATCH', { revoke: true }, 'Revoked'),
    );
  readonly remove = (): void =>
    confirmThen(
      'Delete this site?',
      'Its names and rules go too. This cannot be undone.',
      'Delete site',
      () => this.#send('DELETE', {}, 'Deleted'),
    );
}
