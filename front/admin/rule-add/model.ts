import { call } from '../../shared/api/client.ts';
import { Form } from '../../shared/kit/form.ts';
import { finish } from '../../shared/kit/overlay.ts';

export default class RuleAdd {
  readonly form = new Form({ from: '', to: '', protocol: 'tcp', port: '', note: '' }, async (values) =>
    finish(
      'Added the rule.',
      await call('POST', 'rule', { ...values, port: values.port.trim() || undefined }),
    ),
  );
}
