import type { Server } from 'node:http';
import { join } from 'node:path';
import { adminApps, type AdminParts } from '../api-admin/app.ts';
import { memberApp } from '../api-user/app.ts';
import { publicApp } from '../api-user/public.ts';
import type { Account } from '../lib/host/accounts.ts';
import { readHostSettings } from '../lib/host/settings.ts';
import { listenForProxies, listenOnSocket } from '../lib/http/listen.ts';
import { parseEndpoint } from '../lib/values/endpoint.ts';
import { serverSecrets } from './home/database-location.ts';

/** Opens every socket that the APIs answer on, handing each over as soon as it is open. */
export async function openListeners(
  parts: AdminParts,
  proxy: Account,
  opened: (server: Server) => void,
): Promise<void> {
  const { network, views, home } = parts;
  const enrol = { agentChecksum: parts.agentChecksum, serverSecrets: () => serverSecrets(home) };
  const user = memberApp(network, views, enrol, parts.whyNotServed);
  const { admin, control } = adminApps(parts);
  for (const [name, app] of Object.entries({ user, admin, public: publicApp(network, views, enrol) })) {
    opened(await listenOnSocket(app, join(home.runtime, `${name}.sock`), proxy.uid));
  }
  opened(await listenOnSocket(control, home.controlSocket()));

  const { api_listen, admin_listen, trusted_proxies } = readHostSettings(home);
  for (const [at, app] of [
    [api_listen, user],
    [admin_listen, admin],
  ] as const) {
    if (at) opened(await listenForProxies(app, parseEndpoint(at), trusted_proxies));
  }
}
