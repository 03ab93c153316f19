// Which names a device may have in a certificate.
import { REASON } from '../../pki/crl.ts';
import type { Db, Row } from '../../store/schema.ts';
import { addressesOf } from '../../values/address.ts';
import { isAtOrUnder } from '../../values/label.ts';
import { forbidden } from '../../values/refusal.ts';
import { revoke } from './stored.ts';

type Device = Pick<Row<'peers'>, 'user' | 'domain' | 'ipv4' | 'ipv6'>;

/** The records that point at the device, of those that its user or an admin made. */
async function aliasesOf(db: Db, peer: Device): Promise<string[]> {
  const records = await db
    .selectFrom('records')
    .select('name')
    .distinct()
    .where((eb) => eb.or([eb('user', '=', peer.user), eb('byAdmin', '=', 1)]))
    .where((eb) =>
      eb.or([
        eb('type', 'in', ['A', 'AAAA']).and('value', 'in', addressesOf(peer)).and('orphaned', '=', 0),
        eb('type', '=', 'CNAME').and(eb('value', '=', peer.domain).or('value', 'like', `%.${peer.domain}`)),
      ]),
    )
    .execute();
  // In DNS a wildcard yields to the names beside it. In a certificate it would cover them, other devices included.
  return records.map((record) => record.name).filter((name) => !name.startsWith('*'));
}

export async function namesBeyond(
  db: Db,
  peer: Device,
  names: string[],
): Promise<{ refused: string[]; explanation: string }> {
  const aliases = await aliasesOf(db, peer);
  const own = [...addressesOf(peer), ...aliases];
  const refused = names.filter((name) => !isAtOrUnder(name, peer.domain) && !own.includes(name));
  const explanation = `This device may not have a certificate for ${refused.join(', ')}. It may ask for ${peer.domain}, any name or wildcard beneath that, and ${own.join(', ')}.`;
  return { refused, explanation };
}

export async function checkEntitled(db: Db, peer: Device, names: string[]): Promise<void> {
  const { refused, explanation } = await namesBeyond(db, peer, names);
  if (refused.length > 0) throw forbidden('not_your_name', explanation, 'csr');
}

/** A certificate that was granted because of a record must not outlive the record. */
export async function revokeUnentitled(tx: Db, recordNames: string[]): Promise<void> {
  if (recordNames.length === 0) return;
  let query = tx
    .selectFrom('certificates')
    .innerJoin('peers', 'peers.id', 'certificates.peerId')
    .select(['serial', 'names', 'peers.user', 'peers.domain', 'ipv4', 'ipv6'])
    .where('source', 'in', ['csr', 'acme'])
    .where('revoked', 'is', null);
  if (recordNames.length === 1) query = query.where('names', 'like', `%"${recordNames[0]}"%`);
  const gone = new Set(recordNames);
  const holders = (await query.execute()).filter(({ names }) =>
    (JSON.parse(names) as string[]).some((name) => gone.has(name)),
  );
  for (const holder of holders) {
    const { refused } = await namesBeyond(tx, holder, JSON.parse(holder.names) as string[]);
    if (refused.length > 0) await revoke(tx, 'serial', holder.serial, REASON.privilegeWithdrawn);
  }
}
