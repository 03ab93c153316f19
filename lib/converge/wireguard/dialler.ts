// The tunnels that this server opens by itself: to the other servers, and to imported peers that have an Endpoint.
// WireGuard knows addresses only, so names are looked up here, and again whenever handshakes have stopped.
import { isIP } from 'node:net';
import { log } from '../../host/log.ts';
import { resolveName } from '../../host/resolve.ts';
import { type Endpoint, formatEndpoint, parseEndpoint } from '../../values/endpoint.ts';
import { messageOf } from '../../values/refusal.ts';
import { setEndpoints } from '../../wireguard/endpoints.ts';
import type { Dump, LiveTunnel } from '../../wireguard/peers.ts';
import { isOnline, type Presence } from '../../wireguard/presence.ts';

export interface Prospects {
  /** Where the peer may be: its address, or those of its name, each with the port. */
  candidates: string[];
  /** Whether the candidates have changed since they were last acted on. */
  moved: boolean;
  /** Whether packets have been sent to the peer while it was silent. */
  unanswered: boolean;
}

interface Entry extends Prospects {
  pubkey: string;
  /** The endpoint as the store has it. */
  text: string;
  endpoint: Endpoint;
  lookUp?: Promise<void>;
  /** How many bytes had been sent to the peer when it was first seen silent. */
  sentBefore?: number;
}

/** Where to point a tunnel, or undefined to leave it. One that is merely idle keeps the address that it roamed to. */
export function chooseEndpoint(
  { candidates, moved, unanswered }: Prospects,
  live: LiveTunnel,
): string | undefined {
  if (!live.endpoint) return candidates[0];
  if (isOnline(live)) return undefined;
  const index = candidates.indexOf(live.endpoint);
  if (index < 0) return moved || unanswered ? candidates[0] : undefined;
  return unanswered && candidates.length > 1 ? candidates[(index + 1) % candidates.length] : undefined;
}

export class Dialler {
  readonly #entries = new Map<string, Entry>();

  constructor(
    private readonly interfaceName: string,
    private readonly presence: Presence,
    /** Runs work while no peer is being removed: setting an endpoint would bring it back. */
    private readonly inTurn: (work: () => Promise<void>) => Promise<void>,
  ) {}

  /** Notes a peer's endpoint, or with null that it is not to be dialled. */
  want(pubkey: string, text: string | null): void {
    if (!text) return void this.#entries.delete(pubkey);
    const known = this.#entries.get(pubkey);
    if (known?.text === text) return;
    let endpoint: Endpoint;
    try {
      endpoint = parseEndpoint(text);
    } catch (error) {
      // One peer's bad value must not keep the others' tunnels from being set.
      return log.warn(`The peer ${pubkey} cannot be dialled: ${messageOf(error)}`);
    }
    const candidates = isIP(endpoint.host) ? [formatEndpoint(endpoint)] : [];
    this.#entries.set(pubkey, {
      pubkey,
      text,
      endpoint,
      candidates,
      moved: known !== undefined,
      unanswered: false,
    });
  }

  /**
   * Sets these tunnels' endpoints. Call it within `inTurn`, before the tunnels are set: a tunnel that gets its
   * keepalive before its endpoint wastes its first handshake, and WireGuard waits five seconds before the next. An
   * endpoint whose name is not looked up yet is set later.
   */
  async dialFirst(pubkeys: string[]): Promise<void> {
    const entries = pubkeys
      .flatMap((pubkey) => this.#entries.get(pubkey) ?? [])
      .filter(({ pubkey }) => !this.presence.latest.get(pubkey)?.endpoint);
    for (const entry of entries) if (entry.candidates.length === 0) void this.#lookUp(entry);
    const ready = entries.filter(({ candidates }) => candidates.length > 0);
    if (ready.length === 0) return;
    const { tunnels } = await this.presence.read();
    await setEndpoints(
      this.interfaceName,
      ready
        .filter(({ pubkey }) => !tunnels.get(pubkey)?.endpoint)
        .map(({ pubkey, candidates }) => ({ pubkey, endpoint: candidates[0]! })),
    );
  }

  /** Looks after the tunnels that are silent, in the background. Resolves when their names have been looked up. */
  async review(tunnels: Dump['tunnels']): Promise<void> {
    const silent: Entry[] = [];
    for (const entry of this.#entries.values()) {
      const live = tunnels.get(entry.pubkey);
      const works = live?.endpoint && isOnline(live);
      entry.sentBefore = works ? undefined : Math.min(entry.sentBefore ?? Infinity, live?.tx ?? Infinity);
      entry.unanswered = (live?.tx ?? 0) > (entry.sentBefore ?? Infinity);
      if (!works) silent.push(entry);
    }
    this.#redial(silent.filter(({ endpoint }) => isIP(endpoint.host)));
    await Promise.all(
      silent.filter(({ endpoint }) => !isIP(endpoint.host)).map((entry) => this.#lookUp(entry)),
    );
  }

  /** A name that stops resolving keeps the addresses that it had. */
  #lookUp(entry: Entry): Promise<void> {
    return (entry.lookUp ??= resolveName(entry.endpoint.host).then((addresses) => {
      const found = addresses.map((host) => formatEndpoint({ ...entry.endpoint, host }));
      entry.lookUp = undefined;
      entry.moved ||= found.some((candidate) => !entry.candidates.includes(candidate));
      // If only the addresses' order has changed, the old order is kept, so that each address gets its turn.
      if (found.length > 0 && found.toSorted().join() !== entry.candidates.toSorted().join())
        entry.candidates = found;
      this.#redial([entry]);
    }));
  }

  #redial(entries: Entry[]): void {
    const choices = (tunnels: ReadonlyMap<string, LiveTunnel>): { pubkey: string; endpoint: string }[] =>
      entries.flatMap((entry) => {
        const { pubkey } = entry;
        const live = this.#entries.get(pubkey) === entry ? tunnels.get(pubkey) : undefined;
        const endpoint = live && chooseEndpoint(entry, live);
        return endpoint ? [{ pubkey, endpoint }] : [];
      });
    const { latest } = this.presence;
    const isNew = ({ pubkey, candidates }: Entry): boolean => candidates.length > 0 && !latest.has(pubkey);
    const settle = (): void => entries.forEach((entry) => (entry.moved = false));
    if (choices(latest).length === 0 && !entries.some(isNew)) return settle();
    this.inTurn(async () => {
      // Read afresh, because a handshake may have come while the name was looked up.
      await setEndpoints(this.interfaceName, choices((await this.presence.read()).tunnels));
      settle();
    }).catch((error) => log.warn(`Could not set an endpoint: ${messageOf(error)}`));
  }
}
