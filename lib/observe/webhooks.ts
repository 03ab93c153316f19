// Delivers alerts, signed as the Standard Webhooks specification says.
import { createHmac } from 'node:crypto';
import { request as plainRequest } from 'node:http';
import { request } from 'node:https';
import { rootCertificates } from 'node:tls';
import { log } from '../host/log.ts';
import { readRoot } from '../network/certificates/authority.ts';
import type { Network } from '../network/network.ts';
import { readSettings } from '../network/settings.ts';
import type { Row } from '../store/schema.ts';
import type { Vault } from '../store/vault.ts';
import { currentTime } from '../values/clock.ts';
import { HOUR, SECOND } from '../values/time.ts';

const TIMEOUT = 5 * SECOND;
/** The waits double from two seconds to an hour, so this many attempts take about a day. */
const MAX_ATTEMPTS = 35;

const keyOf = (vault: Vault): Buffer => Buffer.from(vault.sign('webhook'), 'base64url');
export const webhookSecret = (vault: Vault): string => `whsec_${keyOf(vault).toString('base64')}`;

/** Resolves with why it failed, if it did. Redirects are not followed. */
function send({ id, url, body }: Row<'deliveries'>, key: Buffer, root: string): Promise<string | undefined> {
  const timestamp = Math.floor(Date.now() / SECOND);
  const signature = createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64');
  const headers = {
    'content-type': 'application/json',
    'webhook-id': id,
    'webhook-timestamp': timestamp,
    'webhook-signature': `v1,${signature}`,
  };
  return new Promise((resolve) => {
    const options = {
      method: 'POST',
      headers,
      agent: false,
      ca: [...rootCertificates, root],
      signal: AbortSignal.timeout(TIMEOUT),
    };
    (url.startsWith('https:') ? request : plainRequest)(url, options, (reply) => {
      reply.destroy();
      resolve(Math.floor((reply.statusCode ?? 0) / 100) === 2 ? undefined : `status ${reply.statusCode}`);
    })
      .on('error', (error: NodeJS.ErrnoException) => resolve(error.code ?? 'no answer'))
      .end(body);
  });
}

export async function deliverWebhooks({ store: { db }, vault }: Network): Promise<void> {
  const due = await db
    .selectFrom('deliveries')
    .selectAll()
    .where('due', '<=', currentTime())
    .orderBy('due')
    .limit(20)
    .execute();
  if (due.length === 0) return;
  const [{ webhooks }, root] = [await readSettings(db), await readRoot(db)];
  await Promise.all(
    due.map(async (delivery) => {
      const { id, url, attempts } = delivery;
      const failure = webhooks.includes(url) ? await send(delivery, keyOf(vault), root.pem) : undefined;
      // The rest of a webhook's address is often its password.
      if (failure) log.warn(`The webhook at ${new URL(url).host} did not take alert ${id} (${failure})`);
      const next = {
        attempts: attempts + 1,
        due: currentTime() + Math.min(2 * SECOND * 2 ** attempts, HOUR),
      };
      if (failure && attempts < MAX_ATTEMPTS)
        await db.updateTable('deliveries').set(next).where('id', '=', id).where('url', '=', url).execute();
      else await db.deleteFrom('deliveries').where('id', '=', id).where('url', '=', url).execute();
    }),
  );
}
