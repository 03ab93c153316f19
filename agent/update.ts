import { readFileSync, renameSync, rmSync } from 'node:fs';
import { execaSync } from 'execa';
import { sha256 } from '../lib/values/digest.ts';
import { download, type Peer } from './client.ts';
import type { Folder } from './state.ts';

export const PROGRAM = 'agent.mjs';

export async function fetchProgram(server: Peer, checksum: string): Promise<Buffer> {
  const program = await download(server, '/enrol/agent.mjs');
  if (sha256(program) !== checksum)
    throw new Error('The agent that the server sent does not have the checksum that it gave.');
  return program;
}

export const installedChecksum = (folder: Folder): string => sha256(readFileSync(folder.file(PROGRAM)));

/** Replaces the installed agent, but only with one that has shown that it starts and reaches the server. */
export async function update(folder: Folder, server: Peer, checksum: string): Promise<void> {
  const candidate = folder.file('candidate.mjs');
  folder.write('candidate.mjs', await fetchProgram(server, checksum));
  const trial = execaSync(process.execPath, [candidate, 'check', '--home', folder.home], {
    timeout: 20_000,
    reject: false,
  });
  if (!trial.failed && trial.stdout.trim() === 'ok') return renameSync(candidate, folder.file(PROGRAM));
  rmSync(candidate);
  throw new Error('The new agent does not start, so this one stays.');
}
