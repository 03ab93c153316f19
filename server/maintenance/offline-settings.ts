import {
  ALL_SETTINGS,
  applySettings,
  saveHostSettings,
  type SettingsView,
  splitSettings,
  viewSettings,
} from '../../api-admin/settings.ts';
import type { Home } from '../../lib/host/home.ts';
import { ROOT } from '../../lib/network/actor.ts';
import { parseFields } from '../../lib/values/fields.ts';
import { withHome } from '../home/open.ts';

export function offlineSettings(home: Home, given?: Record<string, string>): Promise<SettingsView> {
  const changes = given && parseFields(ALL_SETTINGS, given, 'setting');
  return withHome(home, async ({ network }) => {
    if (!changes) return viewSettings(network?.store, home);
    if (network) return { ...(await applySettings(network.store, home, ROOT, changes)), pending: [] };
    const { shared, local } = splitSettings(changes);
    const [early] = Object.keys(shared);
    if (early)
      throw new Error(
        `There is no network in ${home.path} yet, so "${early}" cannot be set. Run "wiretown up" first.`,
      );
    saveHostSettings(home, local);
    return viewSettings(undefined, home);
  });
}
