import { z } from 'zod';
import { type Route, route } from '../lib/http/route.ts';
import { type Status, statusSchema } from '../lib/observe/health/status.ts';

export function healthRoutes(status: () => Promise<Status>): Route[] {
  return [
    route({
      method: 'GET',
      path: '/api/health',
      summary: 'Checks with their remedies, and the size of the network.',
      parameters: {},
      reply: statusSchema,
      handle: status,
    }),
    route({
      method: 'GET',
      path: '/api/gate',
      summary: "Succeeds for an admin device. nginx asks before it serves the panel's files.",
      parameters: {},
      reply: z.object({}),
      handle: async () => ({}),
    }),
  ];
}
