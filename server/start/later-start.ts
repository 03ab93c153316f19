import { readIfPresent, writeAtomically } from '../../lib/host/files.ts';
import type { Home } from '../../lib/host/home.ts';
import { interfaceOf, writeHostSettings } from '../../lib/host/settings.ts';
import { ROOT } from '../../lib/network/actor.ts';
import { parseTld } from '../../lib/network/founding/new-network.ts';
import type { Network } from '../../lib/network/network.ts';
import { formatCidr, parseCidr } from '../../lib/values/address.ts';
import { formatEndpoint, parseEndpoint } from '../../lib/values/endpoint.ts';
import { parseLabel } from '../../lib/values/label.ts';
import { interfaceName } from '../../lib/values/tunnel-config.ts';
import { catchUpInterface } from '../host/own-key.ts';
import { settingsWith, type UpFlags } from './first-start.ts';
import { checkHost } from './preflight.ts';

async function checkFlagsAgree(home: Home, { plan, server }: Network, flags: UpFlags): Promise<void> {
  const fixed = [
    ['--tld', flags.tld && flags.tld !== plan.tld && (await parseTld(flags.tld)), plan.tld],
    ['--net', flags.net && formatCidr(parseCidr(flags.net)), formatCidr(plan.ipv4)],
    ['--server', flags.server && parseLabel(flags.server), server.name],
    ['--no-ipv6', !flags.ipv6 && plan.ipv6 && 'off', 'IPv6 on'],
  ];
  const [flag, , actual] = fixed.find(([, given, current]) => given && given !== current) ?? [];
  if (flag) {
    throw new Error(
      `The network in ${home.path} was made with ${actual}, and ${flag} cannot change that. Leave the flag out, or use another --home for a new network.`,
    );
  }
}

/** Checks that an existing network can start here, and applies the one flag that may change: --endpoint. */
export async function prepareLaterStart(home: Home, network: Network, flags: UpFlags): Promise<void> {
  const { plan, server, store } = network;
  await checkFlagsAgree(home, network, flags);
  const endpoint = flags.endpoint
    ? parseEndpoint(flags.endpoint, server.port)
    : { host: server.endpointHost, port: server.port };
  const settings = settingsWith(home, flags);
  const claim = {
    interfaceName: interfaceOf(settings, plan.tld),
    settings,
    plan,
    server: { ...server, port: endpoint.port },
    isNew: false,
  };
  await catchUpInterface(home, network);
  await checkHost(claim);
  if (flags.listenPort) writeHostSettings(home, { listen_port: settings.listen_port });
  if (endpoint.host === server.endpointHost && endpoint.port === server.port) return;

  await store.commit(ROOT, 'server.change', async (tx, draft) => {
    await tx
      .updateTable('servers')
      .set({ endpointHost: endpoint.host, port: endpoint.port })
      .where('name', '=', server.name)
      .execute();
    draft.subject = server.domain;
    draft.detail = `endpoint=${formatEndpoint(endpoint)}`;
  });
  const welcome = readIfPresent(home.welcomeFile(interfaceName(plan.tld)));
  if (welcome)
    writeAtomically(
      home.welcomeFile(interfaceName(plan.tld)),
      welcome.replace(/^Endpoint = .*$/m, `Endpoint = ${formatEndpoint(endpoint)}`),
    );
  console.error(
    `The endpoint is now ${formatEndpoint(endpoint)}. Configs made earlier still name the old one.`,
  );
}
