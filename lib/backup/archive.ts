// A backup file: a line that names the format, then gzipped JSON, under a checksum or a passphrase.
import {
  createCipheriv,
  createDecipheriv,
  createHash,
  createHmac,
  randomBytes,
  scryptSync,
} from 'node:crypto';
import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { gunzipSync, gzipSync } from 'node:zlib';
import type { Dump } from '../store/dump.ts';
import { invalid } from '../values/refusal.ts';

export interface Archive {
  database: Dump;
  /** In base64, by path within the home. */
  files: Record<string, string>;
}

export const MAX_ARCHIVE_BYTES = 500_000_000;

const HEADER = /^wiretown-backup (\d+) (plain|scrypt)\n/;
const PLAIN = Buffer.from('wiretown-backup 1 plain\n');
const [SALT, NONCE, TAG, DIGEST] = [16, 12, 16, 32];

const keyFrom = (passphrase: string, salt: Buffer): Buffer =>
  scryptSync(passphrase.normalize('NFC'), salt, 32, { N: 2 ** 17, r: 8, p: 1, maxmem: 256 * 1024 * 1024 });
const sha256 = (bytes: Buffer): Buffer => createHash('sha256').update(bytes).digest();

export const networkOf = ({ database }: Archive): string => String(database.tables.network?.[0]?.id);

/**
 * Half of a salt is random, and half is derived from that and the network's id, so that a network can recognise its own
 * backups without their passphrase.
 */
function saltFor(networkId: string, random: Buffer = randomBytes(SALT / 2)): Buffer {
  return Buffer.concat([random, createHmac('sha256', networkId).update(random).digest()], SALT);
}

/**
 * Whether an encrypted backup's salt shows that it is this network's (see `saltFor`). Backups of early versions show
 * nothing.
 */
export function isMarkedFor(networkId: string, bytes: Buffer): boolean {
  const [header = '', , protection] = HEADER.exec(bytes.toString('latin1', 0, 64)) ?? [];
  const salt = bytes.subarray(header.length, header.length + SALT);
  return protection === 'scrypt' && saltFor(networkId, salt.subarray(0, SALT / 2)).equals(salt);
}

/** Checks an unencrypted backup against its checksum, a little at a time, so that a running server can do it. */
export async function hasRightChecksum(path: string): Promise<boolean> {
  const file = await open(path);
  try {
    const { size } = await file.stat();
    const end = size - DIGEST - 1;
    if (end < PLAIN.length) return false;
    const read = async (position: number, length: number): Promise<Buffer> =>
      (await file.read(Buffer.alloc(length), 0, length, position)).buffer;
    const hash = createHash('sha256');
    for await (const chunk of createReadStream(path, { start: PLAIN.length, end }))
      hash.update(chunk as Buffer);
    return PLAIN.equals(await read(0, PLAIN.length)) && hash.digest().equals(await read(end + 1, DIGEST));
  } finally {
    await file.close();
  }
}

export function packArchive(archive: Archive, passphrase: string | undefined): Buffer {
  const packed = gzipSync(JSON.stringify(archive));
  if (passphrase === undefined) return Buffer.concat([PLAIN, packed, sha256(packed)]);
  const [salt, nonce] = [saltFor(networkOf(archive)), randomBytes(NONCE)];
  const cipher = createCipheriv('aes-256-gcm', keyFrom(passphrase, salt), nonce);
  return Buffer.concat([
    Buffer.from('wiretown-backup 1 scrypt\n'),
    salt,
    nonce,
    cipher.update(packed),
    cipher.final(),
    cipher.getAuthTag(),
  ]);
}

function decrypt(body: Buffer, passphrase: string): Buffer {
  try {
    const cipher = createDecipheriv(
      'aes-256-gcm',
      keyFrom(passphrase, body.subarray(0, SALT)),
      body.subarray(SALT, SALT + NONCE),
      { authTagLength: TAG },
    );
    cipher.setAuthTag(body.subarray(-TAG));
    return Buffer.concat([cipher.update(body.subarray(SALT + NONCE, -TAG)), cipher.final()]);
  } catch {
    throw invalid('bad_backup', 'The passphrase is wrong, or the backup is damaged or cut short.');
  }
}

export async function unpackArchive(bytes: Buffer, askPassphrase: () => Promise<string>): Promise<Archive> {
  const [header, version, protection] = HEADER.exec(bytes.toString('latin1', 0, 64)) ?? [];
  if (!header) throw invalid('bad_backup', 'That file is not a Wiretown backup.');
  if (version !== '1') throw invalid('newer_format', 'That backup is from a newer Wiretown. Upgrade first.');
  const body = bytes.subarray(header.length);
  const packed = protection === 'scrypt' ? decrypt(body, await askPassphrase()) : body.subarray(0, -DIGEST);
  if (protection === 'plain' && !sha256(packed).equals(body.subarray(-DIGEST)))
    throw invalid('bad_backup', 'The backup is damaged or cut short.');
  return JSON.parse(gunzipSync(packed, { maxOutputLength: MAX_ARCHIVE_BYTES }).toString()) as Archive;
}
