import ko from 'knockout';
import type { RecordView } from '../../../../api-user/record.ts';
import { call } from '../../api/client.ts';
import { onAdminPanel, session, tld } from '../../api/session.ts';
import { Form } from '../../kit/form.ts';
import { finish } from '../../kit/overlay.ts';

const TYPES: Record<string, [meaning: string, hint: string]> = {
  CNAME: [
    'another name for a device or host',
    'Such as nas for a device of your own, nas.bob, or example.org.',
  ],
  A: ['an IPv4 address', 'Such as 10.99.1.2.'],
  AAAA: ['an IPv6 address', 'Such as fd00::2.'],
  TXT: ['text', 'Kept exactly as you type it.'],
  SRV: ['where a service runs', 'Priority, weight, port and host, such as: 0 5 5060 pc'],
  MX: ['a mail server', 'Priority and host, such as: 10 mail'],
};

export default class RecordAdd {
  readonly onAdminPanel = onAdminPanel;
  readonly types = Object.fromEntries(
    Object.entries(TYPES).map(([type, [meaning]]) => [type, `${type}: ${meaning}`]),
  );
  readonly form = new Form(
    { name: '', type: 'CNAME', value: '', ttl: '60', user: '', listed: false },
    async ({ user, ...values }) => {
      const reply = await call<{ record: RecordView; pending: string[] }>('POST', 'record', {
        ...values,
        user: user.trim() || undefined,
      });
      await finish(`Added ${reply.record.domain}.`, reply);
    },
  );
  readonly valueHint = ko.pureComputed(() => TYPES[this.form.fields.type.value()]?.[1]);
  readonly nameHint = ko.pureComputed(() => {
    const user = onAdminPanel ? this.form.fields.user.value().trim().toLowerCase() : session()?.user;
    return user
      ? `It goes before .${user}.${tld()}. Leave it empty for ${user}.${tld()} itself.`
      : `It goes before .${tld()}.`;
  });
}
