// Rotating the intermediate, and taking the root's key offline.
import { onDemand } from '../../on-demand.ts';
import { openKeyOf } from '../../pki/keys.ts';
import { scrub } from '../../store/engine.ts';
import type { Db } from '../../store/schema.ts';
import type { Author, Committed } from '../../store/store.ts';
import { currentTime, provenTime } from '../../values/clock.ts';
import { conflict, forbidden, invalid } from '../../values/refusal.ts';
import { DAY } from '../../values/time.ts';
import { type Actor, SYSTEM } from '../actor.ts';
import type { Network } from '../network.ts';
import { readSettings } from '../settings.ts';
import { hasBegun, readNewest, readRoot, ROOT_ID } from './authority.ts';

export interface ExportedKey {
  key?: string;
  passphrase?: string;
}

const MIN_PASSPHRASE = 12;
const SPARE_DAYS = 90;

export async function rootKey({ store, vault }: Network, { key, passphrase }: ExportedKey): Promise<string> {
  const root = await readRoot(store.db);
  if (key !== undefined) return openKeyOf(root.pem, key, passphrase);
  if (root.privateKey) return vault.open(root.privateKey);
  throw conflict(
    'root_offline',
    "The root's key is not on this server. Bring its file, and give it to the command with --root-key FILE.",
  );
}

/** If the root's key is given for this rotation, it is not stored. */
export async function rotateIntermediate(
  network: Network,
  author: Author,
  brought: ExportedKey = {},
): Promise<Committed<void>> {
  const key = await rootKey(network, brought);
  return network.store.commit(author, 'ca.rotate', async (tx, draft) => {
    draft.subject = `intermediate ${await network.authority.addIntermediate(tx, key)}`;
  });
}

/** Whether a new intermediate would help: the newest is not valid yet, or its end would soon cut new certificates short. */
export async function isRotationDue(db: Db): Promise<boolean> {
  const [root, newest] = [await readRoot(db), await readNewest(db)];
  // Outside the root's own life it is the clock that is wrong, or nothing can be signed any more.
  if (!hasBegun(root) || root.notAfter <= currentTime()) return false;
  if (!hasBegun(newest)) return true;
  const needed = ((await readSettings(db)).cert_days + SPARE_DAYS) * DAY;
  const endsSoon = newest.notAfter - provenTime() < needed || newest.notAfter <= currentTime();
  return endsSoon && newest.notAfter < root.notAfter;
}

export async function rotateIfDue(network: Network): Promise<void> {
  const { db } = network.store;
  if ((await isRotationDue(db)) && (await readRoot(db)).privateKey) await rotateIntermediate(network, SYSTEM);
}

function checkIsRoot(actor: Actor): void {
  if (actor.peer) throw forbidden('root_only', "Only root on the server can handle the root's key.");
}

export async function exportRootKey(network: Network, actor: Actor, passphrase: string): Promise<string> {
  checkIsRoot(actor);
  if (passphrase.length < MIN_PASSPHRASE)
    throw invalid('bad_value', `The passphrase needs at least ${MIN_PASSPHRASE} characters.`);
  const exported = await (await onDemand.bundle()).exportKey(await rootKey(network, {}), passphrase);
  await network.store.note(actor, { action: 'ca.export', subject: 'root key', outcome: 'ok', detail: '' });
  return exported;
}

/** Asks for the exported file, so that the only working copy is never the one that is deleted. */
export async function removeRootKey(
  network: Network,
  actor: Actor,
  copy: Required<ExportedKey>,
): Promise<void> {
  checkIsRoot(actor);
  await rootKey(network, copy);
  await network.store.commit(actor, 'ca.remove-key', async (tx, draft) => {
    await tx.updateTable('authorities').set({ privateKey: null }).where('id', '=', ROOT_ID).execute();
    draft.subject = 'root key';
  });
  await scrub(network.store.db, 'authorities');
}
