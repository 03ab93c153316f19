import { settingsRoutes } from '../../api-admin/settings.ts';
import type { Context, Part } from './part.ts';

export const settingsPart = ({ home, network }: Context): Part => ({
  routes: { admin: settingsRoutes(network.store, home) },
});
