// Web panels leave disabled peers out of the file, and WGDashboard its names too. This reads them from the panel's data.
import { existsSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { z } from 'zod';
import { distinct } from '../values/batches.ts';
import { isKey, parsePublicKey, publicKeyOf } from '../values/key.ts';
import { invalid, messageOf, quote } from '../values/refusal.ts';
import { adoptClientSettings, type ClientSettings } from './client-settings.ts';
import { listNearby, readNearby } from './nearby-files.ts';
import { parsePlaced, type Source } from './source.ts';

/** The clients' private keys lie in the same places, and go no further than the readers. */
interface PanelPeer {
  pubkey: string;
  name: string;
  presharedKey: string;
  allowedIps: string[];
  disabled: boolean;
  expires?: number;
}

interface PanelData {
  peers: PanelPeer[];
  settings: ClientSettings[];
}

interface Panel {
  tool: Source['tool'];
  /** Where the data is in the panel's own folder, and where that folder usually is. */
  path: string;
  homes: string[];
  /** Undefined if the data is another server's. */
  read(path: string, source: Source, interfaceName: string): PanelData | undefined;
}

const text = z
  .string()
  .nullish()
  .transform((value) => value ?? '');
const list = z
  .array(z.string())
  .nullish()
  .transform((value) => value ?? []);
const split = (value: string): string[] => value.split(',').map((item) => item.trim());
const readJson = (path: string): unknown => JSON.parse(readNearby(path) ?? '{}');

function readWireguardUi(folder: string, source: Source): PanelData | undefined {
  const keys = z.object({ private_key: text }).parse(readJson(join(folder, 'server/keypair.json')));
  if (keys.private_key !== source.privateKey) return undefined;
  const global = z
    .object({ endpoint_address: text, dns_servers: list })
    .parse(readJson(join(folder, 'server/global_settings.json')));
  const client = z.object({
    public_key: z.string(),
    preshared_key: text,
    name: text,
    allocated_ips: list,
    extra_allowed_ips: list,
    enabled: z.boolean(),
  });
  return {
    settings: [{ endpoint: global.endpoint_address, dns: global.dns_servers }],
    peers: listNearby(join(folder, 'clients'), /\.json$/)
      .map((path) => client.parse(readJson(path)))
      .map((row) => ({
        pubkey: row.public_key,
        name: row.name,
        presharedKey: row.preshared_key,
        allowedIps: [...row.allocated_ips, ...row.extra_allowed_ips],
        disabled: !row.enabled,
      })),
  };
}

type Row = Record<string, string>;

/** Gives `work` a way to read whole tables, with every cell as text. A table that is not there has no rows. */
function withTables<T>(path: string, work: (rowsOf: (table: string) => Row[], tables: string[]) => T): T {
  const database = new DatabaseSync(path, { readOnly: true });
  const select = (query: string): Row[] =>
    database
      .prepare(query)
      .all()
      .map((row: object) =>
        Object.fromEntries(Object.entries(row).map(([key, cell]) => [key, `${cell ?? ''}`])),
      );
  try {
    const tables = select("select name from sqlite_master where type = 'table'").map(({ name = '' }) => name);
    return work(
      (table) => (tables.includes(table) ? select(`select * from "${table.replaceAll('"', '""')}"`) : []),
      tables,
    );
  } finally {
    database.close();
  }
}

function readWgDashboard(path: string, source: Source, interfaceName: string): PanelData | undefined {
  return withTables(path, (rowsOf, tables) => {
    // WGDashboard has tables for each interface, and does not keep the server's key. A copy of the config may have
    // another name, so the peers' keys pick the table.
    const keys = new Set<string | undefined>(source.peers.map(({ pubkey }) => pubkey));
    const table = tables
      .filter((name) => tables.includes(`${name}_restrict_access`))
      .find((name) => (keys.size > 0 ? rowsOf(name).some(({ id }) => keys.has(id)) : name === interfaceName));
    if (!table) return undefined;
    const peersIn = (name: string, disabled: boolean): PanelPeer[] =>
      rowsOf(name).map(({ id = '', name = '', preshared_key = '', allowed_ip = '' }) => ({
        pubkey: id,
        name,
        presharedKey: preshared_key,
        allowedIps: split(allowed_ip.replace('N/A', '')),
        disabled,
      }));
    return {
      peers: [...peersIn(table, false), ...peersIn(`${table}_restrict_access`, true)],
      settings: rowsOf(table).map(({ remote_endpoint, DNS = '' }) => ({
        endpoint: remote_endpoint,
        dns: split(DNS),
      })),
    };
  });
}

function readWgPortal(path: string, source: Source): PanelData | undefined {
  return withTables(path, (rowsOf) => {
    const own = rowsOf('interfaces').find(({ public_key }) => public_key === publicKeyOf(source.privateKey));
    if (!own) return undefined;
    const addresses = rowsOf('peer_addresses');
    return {
      settings: [{ endpoint: own.peer_def_endpoint, dns: split(own.peer_def_dns_str ?? '') }],
      peers: rowsOf('peers')
        .filter((row) => row.interface_identifier === own.identifier)
        .map((row) => ({
          pubkey: row.identifier ?? '',
          name: row.display_name ?? '',
          presharedKey: row.preshared_key ?? '',
          allowedIps: [
            // wg-portal gives WireGuard the address alone, whatever prefix length it stores with it.
            ...addresses
              .filter(({ peer_identifier }) => peer_identifier === row.identifier)
              .map(({ cidr_cidr = '' }) => cidr_cidr.replace(/\/\d+$/, '')),
            ...split(row.extra_allowed_ips_str ?? ''),
          ],
          disabled: Boolean(row.disabled),
          expires: Date.parse(row.expires_at ?? '') || undefined,
        })),
    };
  });
}

const PANELS: Panel[] = [
  { tool: 'wireguard-ui', path: 'db', homes: ['/opt/wireguard-ui', '/opt/wgui'], read: readWireguardUi },
  {
    tool: 'WGDashboard',
    path: 'db/wgdashboard.db',
    homes: ['/root/WGDashboard/src', '/opt/WGDashboard/src', '/opt/wgdashboard/src'],
    read: readWgDashboard,
  },
  { tool: 'wg-portal', path: 'data/sqlite.db', homes: ['/opt/wg-portal'], read: readWgPortal },
];

/** Each panel keeps its data under the folder that it is started in. */
const serviceFolders = (): string[] =>
  listNearby('/etc/systemd/system', /^(wg|wireguard).*\.service$/).flatMap(
    (unit) => /^WorkingDirectory=(\/.*?)\s*$/m.exec(readNearby(unit) ?? '')?.[1] ?? [],
  );

function merge(source: Source, { peers, settings }: PanelData): void {
  const inFile = new Map(source.peers.map((peer) => [peer.pubkey as string, peer]));
  for (const { pubkey, name, presharedKey, allowedIps, disabled, expires = null } of peers) {
    const known = inFile.get(pubkey);
    if (known) {
      Object.assign(known, { name: name || known.name, expires: expires ?? known.expires });
      // The file is older than the panel's data if a change was never applied.
      if (disabled && !known.disabled)
        source.warnings.push(
          `${quote(name)} is live in the file but disabled in the panel, so it is imported as disabled.`,
        );
      known.disabled ||= disabled;
      continue;
    }
    try {
      source.peers.push({
        name: name || undefined,
        pubkey: parsePublicKey(pubkey),
        presharedKey: isKey(presharedKey) ? presharedKey : null,
        allowedIps: allowedIps.filter(Boolean).map(parsePlaced),
        disabled: true,
        expires,
        endpoint: null,
        keepalive: null,
      });
    } catch {
      source.warnings.push(
        `The panel's peer ${quote(name)} has no usable key or address, and was not imported.`,
      );
      continue;
    }
    if (!disabled)
      source.warnings.push(
        `${quote(name)} is in the panel's data but not in the file, so it is imported as disabled.`,
      );
    if (presharedKey && !isKey(presharedKey))
      source.warnings.push(
        `The panel has encrypted the preshared key of ${quote(name)}, so that device needs a new config if it is enabled.`,
      );
  }
  adoptClientSettings(source, settings);
}

/** Adds what a panel knows to `source`. `given` is the panel's folder or database, if the user named it. */
export function addPanelData(source: Source, configPath: string, given: string | undefined): void {
  if (given && !existsSync(given)) throw invalid('bad_config', `There is no ${given}.`);
  const folder = dirname(resolve(configPath));
  const faults: string[] = [];
  for (const { tool, path, homes, read } of PANELS) {
    const folders = given ? [given] : [folder, dirname(folder), ...serviceFolders(), ...homes];
    const inside = folders.flatMap((home) =>
      [path, basename(path), `src/${path}`, `data/${path}`].map((sub) => join(home, sub)),
    );
    for (const place of distinct([...inside, ...(given ? [given] : [])]).filter(existsSync)) {
      let data;
      try {
        data = read(place, source, basename(configPath, '.conf'));
      } catch (error) {
        if (tool === source.tool || place !== given)
          faults.push(
            `${place} could not be read${error instanceof z.ZodError || error instanceof SyntaxError ? '' : ` (${messageOf(error)})`}. `,
          );
      }
      if (!data) continue;
      source.tool = tool;
      source.warnings.push(`Names and disabled peers were read from ${tool}'s data in ${place}.`);
      return merge(source, data);
    }
  }
  if (given)
    throw invalid(
      'bad_config',
      `${faults.join('')}${given} holds no data of wireguard-ui, WGDashboard or wg-portal 2 for this server.`,
    );
  const panel = PANELS.find(({ tool }) => tool === source.tool);
  if (!panel) return;
  source.incomplete = true;
  source.warnings.push(
    `${faults.join('')}${panel.tool} keeps ${panel.tool === 'WGDashboard' ? 'names and ' : ''}disabled peers outside this file, in ${panel.path} under its own folder, which was not found. ` +
      'Name that with --panel-data PATH. Otherwise disabled peers are not imported, and their addresses can go to new devices: those between the imported ones go last.',
  );
}
