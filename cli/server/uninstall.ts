// Taking all that Wiretown made off the host.
import { existsSync, readdirSync, rmdirSync, rmSync } from 'node:fs';
import { rmdir } from 'node:fs/promises';
import { leave, stopAgent } from '../../agent/membership.ts';
import { InterfaceFile } from '../../lib/converge/borrowed-interface.ts';
import { bindFolder } from '../../lib/dns/bind.ts';
import { takeBackOpenings } from '../../lib/firewall/others/opened.ts';
import { removeProxyAccount } from '../../lib/host/accounts.ts';
import { PACKAGE_ROOT, readIfPresent } from '../../lib/host/files.ts';
import { type Home, RUNTIME_ROOT } from '../../lib/host/home.ts';
import { interfaceOf, readHostSettings } from '../../lib/host/settings.ts';
import { removeUnit, UNIT_FOLDER } from '../../lib/host/systemd.ts';
import { messageOf } from '../../lib/values/refusal.ts';
import { readLink } from '../../lib/wireguard/link.ts';
import { removeTunnels } from '../../lib/wireguard/peers.ts';
import { UNIT } from '../commands/service.ts';
import { withNetwork } from './open.ts';
import { hasUnit, unitServes } from './service-unit.ts';
import { databaseUrl, hasDatabase } from './store-location.ts';
import { hasClaim, stopServer } from './take-down.ts';

/** The home may be any folder, so nothing else in it is touched. */
const OUR_FILES =
  /^(wiretown\.db(\.format-\d+|\.restoring|\.moved)?(-wal|-shm|-journal)?|master\.key|server\.name|host\.json|database\.(url|crt)|format-\d+\.backup|welcome|bind|lock|reserve|up\.pid|control\.sock)(\.\d+\.new)?$/;
/** The set-up lists there the system packages that it brought. */
const PACKAGE_LIST = '/var/lib/wiretown-packages';

const isEmpty = (folder: string): boolean => existsSync(folder) && readdirSync(folder).length === 0;

/** Without our firewall they would have the run of wg-quick's interface. The next `up` puts them back. */
async function removeBorrowedPeers(home: Home): Promise<void> {
  const settings = readHostSettings(home);
  if (!settings.interface_file || !existsSync(settings.interface_file)) return;
  const [file, link] = [new InterfaceFile(settings.interface_file), interfaceOf(settings, '')];
  const ours = file.read().flatMap(({ ours, pubkey }) => (ours ? [pubkey] : []));
  if (await readLink(link)) await removeTunnels(link, ours);
  file.update([], ours);
  if (ours.length > 0) console.log(`Removed Wiretown's peers from ${file.path}.`);
}

async function purge(home: Home): Promise<void> {
  const isShared = databaseUrl(home) !== undefined;
  const id = await withNetwork(home, async ({ plan }) => plan.id).catch(() => undefined);
  if (id) rmSync(bindFolder(home.file('bind'), id, true), { recursive: true, force: true });
  const ours = readdirSync(home.path).filter((name) => OUR_FILES.test(name));
  for (const name of ours) rmSync(home.file(name), { recursive: true, force: true });
  // A mount point or a link cannot go.
  if (isEmpty(home.path)) await rmdir(home.path).catch(() => {});
  console.log(
    `Deleted the network's data in ${home.path}.${existsSync(home.path) && !isEmpty(home.path) ? ' The other files there stay.' : ''}`,
  );
  if (!id)
    console.log(
      'The database could not be read, so a folder of this network may be left as /var/lib/bind/wiretown-*.',
    );
  if (isShared)
    console.log(
      'The PostgreSQL database stays, since other servers may use it. Drop it yourself if none does.',
    );
}

/** Every step is tried, so that a damaged home can be uninstalled too. The data goes only once the rest has. */
export async function uninstall(home: Home, { withData }: { withData: boolean }): Promise<void> {
  const failures: string[] = [];
  const step = (work: () => Promise<unknown>): Promise<unknown> =>
    work().catch((error) => failures.push(messageOf(error)));
  const isGateway = existsSync(home.file('agent/state.json'));

  await step(
    async () =>
      unitServes(home) && (await removeUnit(UNIT_FOLDER, UNIT)) && console.log('Removed the service.'),
  );
  if (hasDatabase(home) || hasClaim(home)) {
    await step(() => stopServer(home).then(() => console.log('The network is down.')));
    await step(() => removeBorrowedPeers(home));
  }
  await step(
    async () =>
      (await stopAgent(home.path)) && console.log("Stopped the site's agent, and removed its service."),
  );
  await step(
    async () =>
      (await takeBackOpenings(home)) && console.log("Took back the openings in the host's firewall."),
  );
  if (isEmpty(RUNTIME_ROOT)) rmdirSync(RUNTIME_ROOT);
  // Another network on this host may still need it.
  if (!existsSync(RUNTIME_ROOT) && !hasUnit())
    await step(
      async () => (await removeProxyAccount()) && console.log('Removed the system user "wiretown".'),
    );
  if (failures.length > 0)
    throw new Error(`Not everything could be removed, and no data was deleted.\n${failures.join('\n')}`);

  if (!hasDatabase(home) && !isGateway) console.log(`There is no network in ${home.path}.`);
  else if (!withData) console.log(`The data stays in ${home.path}. "wiretown uninstall --purge" deletes it.`);
  if (withData && isGateway) console.log(await leave(home.path));
  if (withData && hasDatabase(home)) await purge(home);
  const packages = readIfPresent(PACKAGE_LIST)?.trim().split(/\s+/).join(' ');
  if (packages)
    console.log(
      `These packages were installed for Wiretown. Remove those that nothing else needs: ${packages}`,
    );
  if (withData && !existsSync(RUNTIME_ROOT)) rmSync(PACKAGE_LIST, { force: true });
  console.log(`The program itself is in ${PACKAGE_ROOT}.`);
}
