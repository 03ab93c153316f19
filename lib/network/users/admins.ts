import type { Db } from '../../store/schema.ts';
import { conflict } from '../../values/refusal.ts';
import { expiryOf, isActive, selectPeers } from '../actor.ts';

async function countAdmins(tx: Db): Promise<{ active: number; lasting: number }> {
  const admins = (await selectPeers(tx).where('role', '=', 'admin').execute()).filter(isActive);
  return { active: admins.length, lasting: admins.filter((peer) => expiryOf(peer) === null).length };
}

/** Runs a change, and refuses it if it leaves the network without an admin device, now or at some expiry date. */
export async function keepingAnAdmin<T>(tx: Db, change: () => Promise<T>): Promise<T> {
  const before = await countAdmins(tx);
  const result = await change();
  const after = await countAdmins(tx);
  if ((before.active > 0 && after.active === 0) || (before.lasting > 0 && after.lasting === 0)) {
    throw conflict(
      'last_admin',
      'That would leave the network without an admin device. First make another one that does not expire.',
    );
  }
  return result;
}
