import { caRoutes } from '../../api-admin/ca.ts';
import { trustRoutes } from '../../api-user/ca.ts';
import { sslRoutes } from '../../api-user/ssl.ts';
import { certificateTarget } from '../../lib/converge/certificates/certificates.ts';
import { rotateIfDue } from '../../lib/network/certificates/ca-keys.ts';
import { checkCa, checkExpiring } from '../../lib/observe/health/certificates.ts';
import { HOUR } from '../../lib/values/time.ts';
import type { Context, Part } from './part.ts';

/** The CA, and the certificate of each device. ACME has a router of its own, in the member API. */
export function certificatesPart({ network }: Context): Part {
  const { db } = network.store;
  return {
    routes: {
      anyDevice: trustRoutes(network),
      member: sslRoutes(network),
      admin: [...sslRoutes(network), ...caRoutes(network)],
    },
    target: certificateTarget(network),
    jobs: [{ name: 'intermediate', every: HOUR, shared: true, run: () => rotateIfDue(network) }],
    checks: () => Promise.all([checkCa(db), checkExpiring(db)]),
  };
}
