import { readFileSync } from 'node:fs';
import { APPARMOR_PROFILES } from './wg-command.ts';

/** The loaded profiles, one a line, as `NAME (MODE)`. Empty on a host without AppArmor, and in a container. */
export function appArmorProfiles(): string {
  try {
    return readFileSync(APPARMOR_PROFILES, 'utf8');
  } catch {
    return '';
  }
}
