// Wiretown's systemd unit.
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { proxyAccount } from '../../lib/host/accounts.ts';
import { fillTemplate, PACKAGE_ROOT, readIfPresent } from '../../lib/host/files.ts';
import type { Home } from '../../lib/host/home.ts';
import { readHostSettings } from '../../lib/host/settings.ts';
import { installUnit, UNIT_FOLDER } from '../../lib/host/systemd.ts';
import { quoteForSystemd } from '../../lib/host/systemd-quoting.ts';

export const hasUnit = (): boolean => existsSync(join(UNIT_FOLDER, UNIT));

export const unitServes = (home: Home): boolean =>
  readIfPresent(join(UNIT_FOLDER, UNIT))?.includes(`--home ${quoteForSystemd(home.path)}\n`) ?? false;

/** Says whether systemd is there to enable it. */
export async function installService(
  home: Home,
  { folder = UNIT_FOLDER, start = true } = {},
): Promise<boolean> {
  const { interface_file, backup_folder } = readHostSettings(home);
  // The unit cannot write to /etc, so the account is made now.
  await proxyAccount();
  const unit = fillTemplate('etc/wiretown.service', {
    command: [process.execPath, join(PACKAGE_ROOT, 'dist/cli/main.js')].map(quoteForSystemd).join(' '),
    home: quoteForSystemd(home.path),
    // iptables-legacy needs NET_RAW and its lock file, even to list the host's rules.
    capabilities: [...CAPABILITIES, 'NET_RAW'].map((name) => `CAP_${name}`).join(' '),
    writable: [
      home.path,
      '-/var/lib/bind',
      '-/run/xtables.lock',
      ...(interface_file ? [dirname(interface_file)] : []),
      ...(backup_folder ? [`-${backup_folder}`] : []),
    ]
      .map(quoteForSystemd)
      .join(' '),
  });
  return installUnit(folder, UNIT, unit, start);
}

export const UNIT = 'wiretown.service';
/**
 * The Linux capabilities that the service keeps. docker-compose.yml has the same list, and the lab runs the main job
 * with no others.
 */
export const CAPABILITIES = [
  'NET_ADMIN',
  'NET_BIND_SERVICE',
  'CHOWN',
  'DAC_OVERRIDE',
  'FOWNER',
  'SETUID',
  'SETGID',
  'KILL',
];
