// What the subcommands of "cert" share.
import { type Command, Option } from 'commander';
import type { CaView } from '../api-admin/ca.ts';
import { readInput } from '../lib/host/files.ts';
import { decodeText, uploadText } from '../lib/values/text.ts';
import { shortTime, table } from './output.ts';
import { passphraseFor } from './secret.ts';

export const FILE_LIMIT = 40_000;

export const readCertificateFile = (file: string): string => uploadText(readInput(file, FILE_LIMIT));

export const rootKeyOption = (): Option =>
  new Option('--root-key <file>', "the root's key, if it was taken off the server");

export async function broughtKey(command: Command): Promise<{ key?: string; passphrase?: string }> {
  const { rootKey } = command.opts<{ rootKey?: string }>();
  if (!rootKey) return {};
  return {
    key: decodeText(readInput(rootKey, FILE_LIMIT)),
    passphrase: await passphraseFor(command, { isNew: false }),
  };
}

export function caTable({ root, intermediates }: CaView): string {
  return table(
    ['CERTIFICATE', 'EXPIRES', 'STATE'],
    [
      ['root', shortTime(root.expires), root.keyOnServer ? 'key on this server' : 'key offline'],
      ...intermediates.map(({ number, expires, signs, revoked }) => [
        `intermediate ${number}`,
        shortTime(expires),
        revoked ? 'revoked' : signs ? 'signs' : 'retired',
      ]),
    ],
  );
}
