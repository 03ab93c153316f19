import type { Owner } from './files.ts';
import { attempt, run } from './run.ts';

export interface Account extends Owner {
  name: string;
}

const PROXY_ACCOUNT = 'wiretown';
const NO_HOME = '/nonexistent';

async function findAccount(name: string): Promise<Account | undefined> {
  const { ok, stdout } = await attempt('getent', ['passwd', name]);
  const [, , uid, gid] = stdout.split(':');
  return ok ? { name, uid: Number(uid), gid: Number(gid) } : undefined;
}

/**
 * The account of nginx's workers. Whoever has it can claim any source address at the APIs, so it must not be
 * www-data, which every web application on the host shares.
 */
export async function proxyAccount(): Promise<Account> {
  const name = PROXY_ACCOUNT;
  const existing = await findAccount(name);
  if (existing) return existing;
  const { stderr } = await attempt('useradd', [
    ...['--system', '--user-group', '--no-create-home'],
    ...['--home-dir', NO_HOME, '--shell', '/usr/sbin/nologin', name],
  ]);
  const made = await findAccount(name);
  if (made) return made;
  throw new Error(`Could not create the system user "${name}" for nginx: ${stderr}`);
}

/** Says whether there was such an account. One of that name with a home folder is a person's, and stays. */
export async function removeProxyAccount(): Promise<boolean> {
  const { stdout } = await attempt('getent', ['passwd', PROXY_ACCOUNT]);
  if (stdout.split(':')[5] !== NO_HOME) return false;
  await run('userdel', [PROXY_ACCOUNT]);
  return true;
}

export async function existingAccount(name: string): Promise<Account> {
  const account = await findAccount(name);
  if (account) return account;
  throw new Error(`The setting proxy_user names "${name}", and there is no such user.`);
}

export async function bindAccount(): Promise<Account> {
  const account = (await findAccount('bind')) ?? (await findAccount('named'));
  if (account) return account;
  throw new Error(
    'There is no "bind" or "named" user to run BIND as. Install BIND: the package is bind9 on Debian and Ubuntu, and bind elsewhere.',
  );
}
