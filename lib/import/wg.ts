import { contains, parseAddress } from '../values/address.ts';
import { type Endpoint, formatEndpoint, parseEndpoint } from '../values/endpoint.ts';
import { isKey, parsePublicKey, publicKeyOf } from '../values/key.ts';
import { invalid, messageOf, Refusal } from '../values/refusal.ts';
import { type Field, items, lineError, scalar, type Section, WireGuardFile } from '../wireguard/file.ts';
import { hooksOf, KEY_HOOK, lineNumbers, wgQuickNotes } from './wg-quick-lines.ts';
import { natIn } from './nat-rules.ts';
import { expiryFrom, nameFrom } from './peer-comments.ts';
import { parsePlaced, type Placed, type Source, type SourcePeer } from './source.ts';

export interface ReadOptions {
  /** For comments that are not UTF-8. */
  codePage?: string;
  /** Reads a file that a hook names. */
  readNamed?: (path: string) => string | undefined;
}

/** The parsers' own messages quote the value, and a misplaced key must not be echoed. */
function read<T>(field: Field, expected: string, parse: (text: string) => T): T {
  try {
    return parse(field.value);
  } catch {
    throw lineError(field.line, `${field.key} must be ${expected}.`);
  }
}

function check(holds: boolean): void {
  if (!holds) throw new RangeError();
}

function secret(field: Field): string {
  return read(field, '44 characters of base64', (text) => (check(isKey(text)), text));
}

function number(field: Field | undefined, max = 65535): number | undefined {
  if (!field?.value || field.value.toLowerCase() === 'off') return undefined;
  return (
    read(
      field,
      `a number up to ${max}`,
      (text) => (check(/^\d+$/.test(text) && Number(text) <= max), Number(text)),
    ) || undefined
  );
}

const placed = (section: Section, key: string): Placed[] =>
  items(section, key).map((field) => read(field, 'a list of addresses or ranges', parsePlaced));

function peerFrom(section: Section, warnings: string[]): SourcePeer {
  const [pubkey, presharedKey, endpoint] = ['PublicKey', 'PresharedKey', 'Endpoint'].map((key) =>
    scalar(section, key),
  );
  if (!pubkey) throw lineError(section.line, 'this [Peer] has no PublicKey.');
  return {
    name: nameFrom(section),
    pubkey: read(pubkey, 'a usable key, 44 characters of base64', parsePublicKey),
    presharedKey: presharedKey?.value && /[^A=]/.test(secret(presharedKey)) ? presharedKey.value : null,
    allowedIps: placed(section, 'AllowedIPs'),
    disabled: section.disabled,
    commentedOut: section.disabled,
    expires: expiryFrom(section, warnings),
    endpoint: endpoint?.value
      ? read(endpoint, 'HOST:PORT', (text) => formatEndpoint(parseEndpoint(text)))
      : null,
    keepalive: number(scalar(section, 'PersistentKeepalive')) ?? null,
  };
}

/** Commenting out only its AllowedIPs also cuts a peer off. `lines` are those from its header to the next. */
function disableIfUnaddressed(peer: SourcePeer, lines: string[]): void {
  if (peer.allowedIps.length > 0) return;
  const list = lines.map((line) => /^\s*#[#\s]*AllowedIPs\s*=([^#]+)/i.exec(line)?.[1]).find(Boolean);
  try {
    if (list) Object.assign(peer, { allowedIps: list.split(',').map(parsePlaced), disabled: true });
  } catch {
    // It is only a comment, and the peer is reported as having no address.
  }
}

function peersOf(file: WireGuardFile, lines: string[], ownKey: string, warnings: string[]): SourcePeer[] {
  const peers = new Map<string, SourcePeer>();
  for (const [index, section] of file.sections.entries()) {
    if (section.kind !== 'Peer') continue;
    let peer;
    try {
      peer = peerFrom(section, warnings);
    } catch (error) {
      // wg never read these lines, so a fault in them did not stop the old server.
      if (!section.disabled || !(error instanceof Refusal)) throw error;
      warnings.push(`${messageOf(error)} The peer is commented out, and was not imported.`);
      continue;
    }
    if (peer.pubkey === ownKey) {
      warnings.push(
        `Line ${section.line + 1}: this [Peer] has the server's own key. As with wg, it is left out.`,
      );
      continue;
    }
    const earlier = peers.get(peer.pubkey);
    if (earlier)
      warnings.push(
        `Line ${section.line + 1}: this peer's key appears twice. As with wg, the later live section counts.`,
      );
    if (earlier && !earlier.disabled && peer.disabled) continue;
    disableIfUnaddressed(peer, lines.slice(section.line, file.sections[index + 1]?.line));
    peers.set(peer.pubkey, peer);
  }
  return [...peers.values()];
}

/** Reports each [Peer] and each public key that is in no section, or that a later line overrides. */
function strayPeerNotes(file: WireGuardFile, lines: string[], ownKey: string): string[] {
  const headers = new Set(file.sections.map(({ line }) => line));
  const known = new Set([ownKey, ...file.peers.map((section) => scalar(section, 'PublicKey')?.value)]);
  const stray = lines.flatMap((line, index) => {
    const code = line.replace(/\s/g, '');
    const keys = [...code.matchAll(/publickey[=:]([A-Za-z0-9+/]{43}=)/gi)].map(([, key]) => key);
    return keys.some((key) => !known.has(key)) || (!headers.has(index) && /\[peer\]/i.test(code))
      ? [index]
      : [];
  });
  if (stray.length === 0) return [];
  return [
    `${lineNumbers(stray)}: a [Peer] or a public key here is not part of a whole section, so it was not imported and its address may go to a new device. ` +
      'To import it as disabled, start each line of its section with "#!".',
  ];
}

/** A client dials one peer, and sends its whole network, or everything, there. */
function isClient({ addresses, peers, port }: Source): boolean {
  const [server, ...others] = peers.filter(({ disabled }) => !disabled);
  if (!server?.endpoint || others.length > 0) return false;
  const isWide = ({ range }: Placed): boolean => range.prefix < (range.family === 4 ? 30 : 126);
  const holdsUs = ({ range }: Placed): boolean =>
    addresses.some(({ address }) => contains(range, parseAddress(address)));
  if (port && !server.allowedIps.some(isWide)) return false;
  return server.allowedIps.some(holdsUs) || (addresses.length > 0 && !addresses.some(isWide));
}

function privateKeyOf(own: Section, { readNamed }: ReadOptions): string {
  const field = scalar(own, 'PrivateKey');
  if (field) return secret(field);
  const hook = hooksOf(own).find(({ value }) => KEY_HOOK.test(value));
  if (!hook)
    throw invalid(
      'bad_config',
      "The file has no [Interface] with a PrivateKey. Give the server's config, such as /etc/wireguard/wg0.conf.",
    );
  const key = readNamed?.(KEY_HOOK.exec(hook.value)?.[1] ?? '')?.trim();
  if (key && isKey(key)) return key;
  throw lineError(
    hook.line,
    "this hook loads the server's key, which could not be read from there. Put it in a PrivateKey line.",
  );
}

function toolOf(lines: string[], own: Section, peers: SourcePeer[]): Source['tool'] {
  const has = (pattern: RegExp): boolean => lines.some((line) => pattern.test(line));
  if (has(/^# This file was generated using wireguard-ui/)) return 'wireguard-ui';
  if (has(/^# -WGP- /)) return 'wg-portal';
  // WGDashboard writes all four hooks, even if they are empty.
  const hasBlankHook = own.fields.some(({ key, value }) => /^Pre(Up|Down)$/.test(key) && value === '');
  if (has(/^#Name# = /) || (hasBlankHook && scalar(own, 'SaveConfig')?.value === 'true'))
    return 'WGDashboard';
  const isBare = /^[\d.]+\.1$/.test(scalar(own, 'Address')?.value ?? '');
  return isBare && peers.some(({ name }) => /^peer(_\w+|\d+)$/.test(name ?? '')) ? 'linuxserver' : undefined;
}

/** Nyr's wireguard-install notes the server's public address in a comment. */
function endpointIn(lines: string[], port: number | undefined): Endpoint | undefined {
  const host = lines.map((line) => /^# ENDPOINT (\S+)\s*$/.exec(line)?.[1]).find(Boolean);
  try {
    return host ? parseEndpoint(host, port) : undefined;
  } catch {
    return undefined;
  }
}

/** Reads a server's config as `wg-quick` or `wg showconf` has it. */
export function readWg(bytes: Buffer, options: ReadOptions = {}): Source {
  const file = new WireGuardFile(bytes, options.codePage);
  const [own, lines] = [file.interface, file.text];
  const privateKey = privateKeyOf(own, options);
  const warnings = wgQuickNotes(own);
  const peers = peersOf(file, lines, publicKeyOf(privateKey), warnings);
  const port = number(scalar(own, 'ListenPort'));
  const natHook = hooksOf(own).find(({ value }) => natIn(value));
  const source: Source = {
    privateKey,
    addresses: placed(own, 'Address'),
    port,
    mtu: number(scalar(own, 'MTU')),
    peers,
    nat: natHook && `line ${natHook.line + 1} of the file`,
    hooks: hooksOf(own).map(({ value }) => value),
    endpoint: endpointIn(lines, port),
    tool: toolOf(lines, own, peers),
    warnings,
  };
  if (isClient(source)) {
    throw invalid(
      'client_config',
      "This is a client's config: it dials one server. Give the server's own, such as /etc/wireguard/wg0.conf on that machine.",
    );
  }
  if (source.tool === 'linuxserver')
    for (const peer of peers) [peer.alias, peer.name] = [peer.name, peer.name?.replace(/^peer_/, '')];
  warnings.push(...strayPeerNotes(file, lines, publicKeyOf(privateKey)));
  if (file.codePage && !options.codePage)
    warnings.push(
      `The file is not UTF-8, so its comments were read as ${file.codePage}. If a name looks wrong, give the right encoding with --encoding, such as --encoding windows-1250.`,
    );
  return source;
}
