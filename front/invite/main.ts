import ko from 'knockout';
import type { Invitation } from '../../api-user/invite.ts';
import { call } from '../shared/api/client.ts';
import { withNewKeys } from '../shared/api/keys.ts';
import { action, Form } from '../shared/kit/form.ts';
import { previewName } from '../shared/kit/format.ts';
import { registerComponents, start } from '../shared/kit/page.ts';
import { visitorPlatform } from '../shared/kit/platform.ts';

registerComponents(
  import.meta.glob('../shared/*/{connect-steps,copy-text,form-field}/model.ts', {
    eager: true,
    import: 'default',
  }),
  import.meta.glob('../shared/*/{connect-steps,copy-text,form-field,form-submit,ipv6-choice}/view.html', {
    eager: true,
    import: 'default',
    query: '?raw',
  }),
);

const token = location.hash.slice(1);
const invitation = ko.observable<Invitation>();
const joined = ko.observable<object>();

const look = action(async () => invitation(await call<Invitation>('POST', 'invite', { token })));

const form = new Form({ name: '', ipv6: true }, async ({ name, ipv6 }) => {
  const reply = await withNewKeys((pubkey) => call('POST', 'invite', { token, name, pubkey, ipv6 }));
  joined({ reply, server: invitation()?.trust.server, platform: visitorPlatform() });
});

const hint = ko.pureComputed(() => {
  const domain = previewName(form.fields.name.value(), `${invitation()?.user}.${invitation()?.trust.tld}`);
  return domain ? `Its name on the network will be ${domain}` : 'Letters, digits and spaces.';
});

addEventListener('hashchange', () => location.reload());
look.submit();
start({ invitation, joined, look, form, hint });
