import type { Source } from '../../import/source.ts';
import type { Db } from '../../store/schema.ts';
import type { Draft, Store } from '../../store/store.ts';
import type { Vault } from '../../store/vault.ts';
import {
  type Cidr,
  contains,
  covers,
  formatCidr,
  hostRange,
  isPrivate,
  overlaps,
  parseAddress,
  parseCidr,
} from '../../values/address.ts';
import { publicKeyOf } from '../../values/key.ts';
import { conflict, invalid } from '../../values/refusal.ts';
import { insertRule } from '../access/rules.ts';
import { ROOT } from '../actor.ts';
import { parseImportedRange } from '../address-plan.ts';
import { createNetwork, type Founding } from '../founding/new-network.ts';
import type { Network } from '../network.ts';
import { readSettings, writeSettings } from '../settings.ts';
import { type Assignments, type Imported, importPeers } from './import-peers.ts';

/** Thrown to roll a dry run back. */
class Rehearsed extends Error {
  constructor(readonly result: Imported) {
    super('dry run');
  }
}

const LINK_LOCAL = parseCidr('fe80::/10');

/**
 * wg-quick routes each peer by itself, so the server's Address needs no length, and linuxserver's image gives it none.
 * The range is then the /24 around the server, or as much of its /16 as the peers' addresses need.
 */
export function guessRange(source: Source): Cidr | undefined {
  const own = source.addresses.find(({ range }) => range.family === 4);
  if (!own || own.range.prefix <= 29) return undefined;
  const around = (prefix: number): Cidr => parseCidr(`${own.address}/${prefix}`);
  const hosts = source.peers
    .filter(({ disabled }) => !disabled)
    .flatMap(
      ({ allowedIps }) =>
        allowedIps.find(({ range }) => range.prefix === 32 && covers(around(16), range)) ?? [],
    );
  let prefix = 24;
  for (const { range } of hosts) while (!covers(around(prefix), range)) prefix--;
  source.warnings.push(
    `The server's Address does not tell the network's range, so ${formatCidr(around(prefix))} is used. Give another with --net.`,
  );
  return parseImportedRange(formatCidr(around(prefix)));
}

/** The ranges, key and addresses that a network takes over from its source. */
export function identityOf(source: Source, net?: Cidr): Pick<Founding, 'ipv4' | 'ipv6' | 'existing'> {
  const addresses = source.addresses.filter(({ range }) => !covers(LINK_LOCAL, range));
  const [v4, v6] = [4, 6].map((family) => addresses.find(({ range }) => range.family === family));
  if (!v4)
    throw invalid(
      'bad_config',
      'The file gives the server no IPv4 Address. Add that line, such as "Address = 10.8.0.1/24".',
    );
  if (!net && v4.range.prefix > 29)
    throw invalid(
      'bad_range',
      `The server's address ${v4.address}/${v4.range.prefix} does not tell the network's range. Give it with --net.`,
    );
  const ipv4 = net ?? parseImportedRange(formatCidr(v4.range));
  if (!contains(ipv4, parseAddress(v4.address)))
    throw invalid('bad_range', `The server's address ${v4.address} is not in ${formatCidr(ipv4)}.`);
  if (!isPrivate(ipv4))
    source.warnings.push(
      `${formatCidr(ipv4)} is not a private range. It is kept, but devices cannot reach whoever has those addresses on the internet, and the network's CA can vouch for them.`,
    );
  const ipv6 = v6 ? v6.range : null;
  for (const extra of source.addresses.filter((placed) => placed !== v4 && placed !== v6))
    source.warnings.push(
      `The server's further address ${extra.address} is not carried over. If devices call it, leave wg-quick running, and before "wiretown up" give the path of its file: wiretown settings set interface_file PATH. Then allow it with: wiretown rule add everyone ${extra.address}`,
    );
  return {
    ipv4,
    ipv6,
    existing: { privateKey: source.privateKey, ipv4: v4.address, ipv6: v6?.address ?? null },
  };
}

const TURN_EGRESS_ON = 'wiretown settings set egress on';

async function adoptSettings(tx: Db, source: Source, warnings: string[]): Promise<void> {
  if (source.mtu && source.mtu >= 1280 && source.mtu <= 9000) await writeSettings(tx, { mtu: source.mtu });
  else if (source.mtu)
    warnings.push(`The MTU of ${source.mtu} is outside 1280 to 9000, and is not carried over.`);
  if (source.nat) await writeSettings(tx, { egress: 'on' });
  warnings.push(
    source.nat
      ? `The old server did NAT for its devices (${source.nat}), so the setting egress is on: they reach the internet through the server.`
      : `No NAT rule for the old server was found, so the setting egress is off: devices do not reach the internet through the server. If they did, run: ${TURN_EGRESS_ON}`,
  );
}

/** Egress leaves private addresses closed, and a device that cannot reach its resolver has no internet to speak of. */
async function allowResolvers(tx: Db, draft: Draft, resolvers: string[], warnings: string[]): Promise<void> {
  for (const address of resolvers) {
    const to = { kind: 'range', ref: hostRange(address) } as const;
    for (const protocol of ['udp', 'tcp'] as const)
      await insertRule(
        tx,
        draft,
        { kind: 'everyone', ref: '' },
        to,
        { protocol, port: [53, 53] },
        { note: "The old server's resolver" },
      );
    warnings.push(
      `Old configs use the resolver at ${address}, so two rules now let everyone reach its port 53.`,
    );
  }
}

/** Makes a new network from a source, in one transaction. `resolvers` are those that need a rule. */
export function importAsNew(
  store: Store,
  vault: Vault,
  founding: Founding,
  source: Source,
  assignments: Assignments,
  resolvers: string[] = [],
): Promise<Imported> {
  return createNetwork(store, vault, founding, async (tx, draft, network) => {
    const { ca } = source;
    await (ca
      ? network.authority.adoptRoot(tx, ca.pem, ca.privateKey, ca.notAfter)
      : network.authority.createRoot(tx));
    const result = await importPeers(tx, draft, network, source, assignments);
    await adoptSettings(tx, source, result.warnings);
    await allowResolvers(tx, draft, resolvers, result.warnings);
    return result;
  });
}

function differences({ plan, server }: Network, source: Source): string[] {
  const own = source.addresses.find(({ range }) => range.family === 4);
  if (own && !overlaps(plan.ipv4, own.range)) {
    throw conflict(
      'range_differs',
      `That network is ${formatCidr(own.range)} and this one is ${formatCidr(plan.ipv4)}. Import into a new --home instead.`,
    );
  }
  if (publicKeyOf(source.privateKey) === server.pubkey) return [];
  return [
    `This server keeps its own key, so the imported devices cannot connect until their configs have PublicKey = ${server.pubkey} and port ${server.port}. To keep their configs as they are, import into a new --home.`,
    ...(source.ca ? ["This network keeps its own CA; the source's is not taken over."] : []),
  ];
}

/** Adds a source's peers to an existing network: all of them, or none. */
export async function importInto(
  network: Network,
  source: Source,
  assignments: Assignments,
  dryRun: boolean,
): Promise<Imported> {
  const warnings = [...differences(network, source), ...source.warnings];
  const work = async (tx: Db, draft: Draft): Promise<Imported> => {
    const result = await importPeers(tx, draft, network, { ...source, warnings }, assignments);
    const { egress } = await readSettings(tx);
    result.warnings.push(
      `The setting egress stays ${egress}.` +
        (source.nat && egress === 'off'
          ? ` The old server did NAT for its devices (${source.nat}). To give them the internet here too, run: ${TURN_EGRESS_ON}`
          : ''),
    );
    if (dryRun) throw new Rehearsed(result);
    draft.change.refresh.push('wireguard', 'firewall');
    return result;
  };
  return network.store.commit(ROOT, 'network.import', work).then(
    ({ value }) => value,
    (error: unknown) => {
      if (error instanceof Rehearsed) return error.result;
      throw error;
    },
  );
}
