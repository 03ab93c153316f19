import { settleRoute } from '../../api-admin/control.ts';
import { onDemand } from '../../lib/on-demand.ts';
import { databaseUrl } from '../home/database-location.ts';
import { type Context, type Part, ROUTINE } from './part.ts';

/** What all convergers need: routine comparisons, saved cursors, and word of changes that other processes make. */
export function convergersPart({ home, convergers }: Context): Part {
  return {
    routes: { root: [settleRoute(() => convergers.settle())] },
    jobs: [
      { name: 'cursors', every: ROUTINE, run: () => convergers.saveCursors() },
      { name: 'drift', every: ROUTINE, notAtStart: true, run: () => convergers.check() },
    ],
    async start(defer) {
      const url = databaseUrl(home);
      if (url) defer((await onDemand.postgres()).listenForChanges(url, () => convergers.wake()));
    },
  };
}
