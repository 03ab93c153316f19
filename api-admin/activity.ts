import { z } from 'zod';
import * as field from '../lib/http/fields.ts';
import { time } from '../lib/http/peer-view.ts';
import { type Route, route } from '../lib/http/route.ts';
import { searchActivity } from '../lib/network/history/activity.ts';
import type { Db } from '../lib/store/schema.ts';
import { parsed, wholeNumber } from '../lib/values/fields.ts';
import { iso, parseTime } from '../lib/values/time.ts';

const connectionSchema = z.object({
  id: z.string(),
  time,
  device: z.string(),
  user: z.string(),
  destination: z.string(),
  name: z.string().nullable(),
  protocol: z.string(),
  port: z.number().nullable(),
  sent: z.number(),
  received: z.number(),
});
export type ConnectionView = z.infer<typeof connectionSchema>;

export function activityRoute(db: Db): Route {
  return route({
    method: 'GET',
    path: '/api/activity',
    summary: 'Connections through the server, newest first, while the setting activity is on.',
    parameters: {
      user: field.user.optional(),
      device: field.text.optional(),
      q: field.text.optional().describe("Part of the device's or the destination's name or address."),
      port: wholeNumber(1, 65535).optional(),
      since: parsed(parseTime).optional(),
      until: parsed(parseTime).optional(),
      ...field.paging(100),
    },
    reply: z.object({ connections: z.array(connectionSchema), next: field.next }),
    async handle(filter) {
      const { rows, next } = await searchActivity(db, filter);
      return { connections: rows.map((row) => ({ ...row, time: iso(row.time) })), next };
    },
  });
}
