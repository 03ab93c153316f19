import ko from 'knockout';
import { call } from '../../shared/api/client.ts';
import { reloadAll } from '../../shared/api/remote.ts';
import { roleChoices } from '../../shared/api/session.ts';
import { Form } from '../../shared/kit/form.ts';

export default class InviteAdd {
  readonly roles = roleChoices();
  readonly lives = { '1h': 'An hour', '1d': 'A day', '7d': 'A week', '30d': '30 days' };
  readonly url = ko.observable('');
  readonly form = new Form({ user: '', role: 'member', expires: '7d' }, async (values) => {
    this.url((await call<{ url: string }>('POST', 'invite', values)).url);
    await reloadAll();
  });
}
