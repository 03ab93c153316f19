import { healthRoutes } from '../../api-admin/health.ts';
import { metricsRoute } from '../../api-admin/metrics.ts';
import type { Check } from '../../lib/observe/health/check.ts';
import { readStatus, type Status } from '../../lib/observe/health/status.ts';
import type { DamageWatch } from '../jobs/damage-watch.ts';
import type { Context, Part } from './part.ts';

/** Health and metrics, from the checks of all other parts. */
export function healthPart(
  { network, convergers, presence }: Context,
  parts: Part[],
  damage: DamageWatch,
): Part {
  const checks = async (): Promise<Check[]> =>
    (await Promise.all(parts.map(async (part) => part.checks?.() ?? []))).flat();
  const status = (): Promise<Status> =>
    damage.status(() => readStatus(network, convergers, presence, checks));
  return { routes: { admin: [...healthRoutes(status), metricsRoute(network.store.db, status)] } };
}
