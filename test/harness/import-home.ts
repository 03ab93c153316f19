import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { exportWg } from '../../lib/converge/wireguard/wanted-tunnels.ts';
import { Home } from '../../lib/host/home.ts';
import { readHostSettings } from '../../lib/host/settings.ts';
import { ROOT } from '../../lib/network/actor.ts';
import { addPeer } from '../../lib/network/peers/add-peer.ts';
import { readSettings } from '../../lib/network/settings.ts';
import { withNetwork } from '../../server/home/open.ts';
import { runImport } from '../../server/maintenance/import.ts';
import { scratchFolder } from './rules.ts';

/** A home to import into, on a described host, so that the real one's routes and rules do not count. The lab tests those. */
export function newHome(described = {}) {
  const folder = scratchFolder();
  const home = new Home(join(folder, 'home'));
  const host = { firewalls: [], sawLiveRules: true, listeners: [], addresses: [], ...described };
  const machine = { survey: async () => host, check: async () => {} };
  const runFile = (path, flags = {}, kind = 'wg') => runImport(home, kind, path, flags, machine);
  return {
    folder,
    home,
    runFile,
    run(content, flags = {}, kind = 'wg') {
      writeFileSync(join(folder, 'source'), content);
      return runFile(join(folder, 'source'), { endpoint: 'vpn.example.org', ...flags }, kind);
    },
    exported: () => withNetwork(home, exportWg),
    nextAddress: () =>
      withNetwork(
        home,
        async (network) => (await addPeer(network, ROOT, { user: 'imported', name: 'new' })).value.peer.ipv4,
      ),
    outline: () =>
      withNetwork(home, async ({ plan, server, store }) => ({
        prefix: plan.ipv4.prefix,
        endpoint: `${server.endpointHost}:${server.port}`,
        listens: readHostSettings(home).listen_port || server.port,
        egress: (await readSettings(store.db)).egress,
      })),
  };
}
