import { z } from 'zod';
import * as field from '../lib/http/fields.ts';
import { peerReply, type PeerViews, time } from '../lib/http/peer-view.ts';
import { openRoute, type Route } from '../lib/http/route.ts';
import { describeTrust, trustSchema } from '../lib/network/certificates/trust.ts';
import { acceptInvite, openInvite } from '../lib/network/membership/invites.ts';
import type { Network } from '../lib/network/network.ts';
import { iso } from '../lib/values/time.ts';

const invitationSchema = z.object({ user: z.string(), expires: time, trust: trustSchema });
export type Invitation = z.infer<typeof invitationSchema>;

const token = z.string().default('');

export function acceptInviteRoutes(network: Network, views: PeerViews): Route<string>[] {
  return [
    openRoute({
      method: 'POST',
      path: '/api/invite',
      summary: 'With a token alone, look at an invite. With a device name as well, spend it.',
      parameters: {
        token,
        name: field.label.optional(),
        pubkey: field.pubkey.optional(),
        ipv6: field.newPeer.ipv6,
        format: field.format,
      },
      reply: z.union([invitationSchema, peerReply]),
      async handle({ token, name, pubkey, ipv6, format }, address) {
        // Checked first even when spending, so that a guess never holds the write lock.
        const { user, expires } = await openInvite(network.store.db, token);
        if (name)
          return views.changed(
            undefined,
            await acceptInvite(network, address, token, { name, pubkey, ipv6 }),
            format,
          );
        return { user, expires: iso(expires), trust: await describeTrust(network) };
      },
    }),
  ];
}
