import ko from 'knockout';
import type { SettingsView } from '../../../api-admin/settings.ts';
import { call } from '../../shared/api/client.ts';
import { Model, Remote } from '../../shared/api/remote.ts';
import { Form } from '../../shared/kit/form.ts';
import { finish, say } from '../../shared/kit/overlay.ts';

const LABELS: Record<string, string> = {
  organisation: 'Organisation',
  mtu: 'MTU',
  keepalive: 'Keepalive',
  forwarders: 'DNS forwarders',
  policy: 'Policy',
  egress: 'Egress',
  profile: 'Default routing',
  totp: 'Two-factor',
  session_life: 'Session life',
  session_grace: 'Session grace',
  session_idle: 'Session silence',
  activity: 'Activity log',
  activity_days: 'Activity history',
  activity_rows: 'Activity size',
  quota: 'Device quota',
  key_days: 'Device key age',
  cert_days: 'Certificate life',
  acme_days: 'ACME certificate life',
  traffic_days: 'Traffic history',
  audit_days: 'Audit history',
  webhooks: 'Webhooks',
  origins: 'Portal origins',
  admin_origins: 'Admin portal origins',
};

const OFF_OR_ON = { off: 'Off', on: 'On' };
const CHOICES: Record<string, Record<string, string>> = {
  policy: { open: 'Open', isolated: 'Isolated' },
  egress: OFF_OR_ON,
  profile: { split: 'Only this network', full: 'Everything' },
  totp: { off: 'Off', admins: 'For admin rights', required: 'For all traffic' },
  activity: OFF_OR_ON,
};

const asText = (value: unknown): string => (Array.isArray(value) ? value.join(', ') : String(value));

function editorFor({ settings, help, rootOnly }: SettingsView): object {
  const keys = Object.keys(settings).filter((key) => !rootOnly.includes(key));
  const saved = Object.fromEntries(keys.map((key) => [key, asText(settings[key])]));
  const form = new Form(saved, async (values) => {
    const changes = Object.entries(values).filter(([key, value]) => value !== saved[key]);
    if (changes.length === 0) return say('Nothing has changed.');
    await finish('Settings saved.', await call('PATCH', 'settings', Object.fromEntries(changes)));
  });
  return {
    form,
    rows: keys.map((key) => ({
      field: form.fields[key],
      label: LABELS[key] ?? key,
      hint: help[key],
      choices: CHOICES[key],
    })),
    fixed: rootOnly.map((key) => ({ key, help: help[key], value: asText(settings[key] || '') })),
  };
}

export default class SettingsTab extends Model {
  readonly remote = new Remote(() => call<SettingsView>('GET', 'settings'), 3_600_000);
  readonly editor = ko.pureComputed(() => {
    const view = this.remote.data();
    return view && ko.ignoreDependencies(() => editorFor(view));
  });
}
