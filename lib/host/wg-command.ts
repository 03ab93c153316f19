// How to run `wg` where AppArmor confines it, as Ubuntu does from 25.04.

/** Lists the profiles that are loaded, on a host that has AppArmor. */
export const APPARMOR_PROFILES = '/sys/kernel/security/apparmor/profiles';

/** `$0` is the file for standard input, and the rest are wg's arguments. Neither is ever read as shell code. */
const THROUGH_PIPES = 'set -o pipefail; { cat -- "$0" | wg "$@" 2>&1 >&3 | cat >&2; } 3>&1 | cat';

/**
 * The profile lets wg open files only under /etc/wireguard, and does not promise it the Unix sockets that Node gives a
 * child as its streams. It can always use plain pipes, which Node cannot make, so a shell makes them.
 */
export function wgCommand(
  profiles: string,
  args: string[],
  configFile?: string,
): [program: string, ...args: string[]] {
  if (!/^(\/usr\/bin\/)?wg \(/m.test(profiles)) return ['wg', ...args, ...(configFile ? [configFile] : [])];
  return [
    'bash',
    '--norc',
    '-c',
    THROUGH_PIPES,
    configFile ?? '/dev/null',
    ...args,
    ...(configFile ? ['/dev/stdin'] : []),
  ];
}
