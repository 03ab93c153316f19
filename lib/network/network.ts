import { randomBytes } from 'node:crypto';
import type { Db, Row } from '../store/schema.ts';
import type { Store } from '../store/store.ts';
import type { Vault } from '../store/vault.ts';
import { isAddress, parseCidr } from '../values/address.ts';
import type { Endpoint } from '../values/endpoint.ts';
import { makeKeyPair, publicKeyOf } from '../values/key.ts';
// eslint-disable-next-line rooms/direction -- A network holds its CA. Only the type is named here.
import type { Authority } from './certificates/authority.ts';
import type { Plan } from './address-plan.ts';

/** What the rules work on. */
export interface Network {
  readonly store: Store;
  readonly vault: Vault;
  readonly plan: Plan;
  readonly authority: Authority;
  /** The server that this process is. */
  readonly server: Server;
}

export type Server = Row<'servers'> & { domain: string };

/** Undefined until the network has been founded. */
export async function readPlan(db: Db): Promise<Plan | undefined> {
  const row = await db.selectFrom('network').selectAll().executeTakeFirst();
  return (
    row && {
      id: row.id,
      tld: row.tld,
      ipv4: parseCidr(row.ipv4),
      ipv6: row.ipv6 ? parseCidr(row.ipv6) : null,
    }
  );
}

export async function readServers(db: Db, plan: Plan): Promise<Server[]> {
  const rows = await db.selectFrom('servers').selectAll().orderBy('name').execute();
  return rows.map((row) => ({ ...row, domain: `${row.name}.${plan.tld}` }));
}

export function newServer(
  vault: Vault,
  name: string,
  endpoint: Endpoint,
  identity: { ipv4: string; ipv6: string | null; privateKey?: string },
): Row<'servers'> {
  const { ipv4, ipv6, privateKey = makeKeyPair().privateKey } = identity;
  return {
    name,
    ipv4,
    ipv6,
    pubkey: publicKeyOf(privateKey),
    privateKey: vault.seal(privateKey),
    tsigSecret: vault.seal(randomBytes(64).toString('base64')),
    endpointHost: endpoint.host,
    endpointAddresses: isAddress(endpoint.host) ? endpoint.host : '',
    port: endpoint.port,
    listenerHost: null,
    listenerPort: null,
    draining: 0,
    lastSeen: null,
    version: null,
    trouble: null,
    clock: null,
  };
}
