import ko from 'knockout';
import type { SessionView } from '../../../api-user/session.ts';
import { call } from '../../shared/api/client.ts';
import { reloadAll } from '../../shared/api/remote.ts';
import { action, Form } from '../../shared/kit/form.ts';

/** The page keeps this card up for as long as it holds codes. */
export const recoveryCodes = ko.observable('');

export default class TwoFactor {
  readonly state: () => SessionView;
  readonly recoveryCodes = recoveryCodes;
  readonly enrolment = ko.observable<{ secret: string; uri: string }>();
  readonly begin = action(async () => this.enrolment(await call('POST', 'totp')));
  readonly form = new Form({ code: '' }, async (values) => {
    recoveryCodes(
      (await call<{ recoveryCodes?: string[] }>('POST', 'session', values)).recoveryCodes?.join('\n') ?? '',
    );
    await reloadAll();
  });

  constructor({ state }: { state: () => SessionView }) {
    this.state = state;
  }
}
