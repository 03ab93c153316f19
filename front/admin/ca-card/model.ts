import type { CaView } from '../../../api-admin/ca.ts';
import { call } from '../../shared/api/client.ts';
import { Model, Remote } from '../../shared/api/remote.ts';
import { confirmThen, finish } from '../../shared/kit/overlay.ts';

export default class CaCard extends Model {
  readonly remote = new Remote(() => call<CaView>('GET', 'ca'), 60_000);

  readonly rotate = (): void =>
    confirmThen(
      'Make a new intermediate?',
      'It signs from now on. Existing certificates stay valid, and members need do nothing. This also happens by itself in good time.',
      'Rotate',
      async () => finish('The new intermediate signs from now on.', await call('POST', 'ca')),
    );
}
