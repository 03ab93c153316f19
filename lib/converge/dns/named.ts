import { existsSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { type BindSetup, namedArguments, renderNamedConf, writeBindFiles } from '../../dns/bind.ts';
import type { TsigKey } from '../../dns/tsig.ts';
import type { Account } from '../../host/accounts.ts';
import { Daemon } from '../../host/daemon.ts';
import { log } from '../../host/log.ts';
import type { LoopbackDns } from '../../host/loopback-dns.ts';
import { hostResolvers } from '../../host/networking.ts';
import { findProgram } from '../../host/run.ts';
import { waitUntil } from '../../host/wait.ts';
import { rangesOf } from '../../network/address-plan.ts';
import { siteRanges } from '../../network/addresses/routes.ts';
import { zonesOf } from '../../network/names/host-records.ts';
import type { Network } from '../../network/network.ts';
import { readSettings } from '../../network/settings.ts';
import { siteZones } from '../../network/sites/ranges.ts';
import { addressesOf } from '../../values/address.ts';
import { distinct } from '../../values/batches.ts';
import { type Endpoint, parseEndpoint } from '../../values/endpoint.ts';

export function ownTsigKey({ server, vault }: Network): TsigKey {
  return {
    name: 'wiretown',
    algorithm: 'hmac-sha512',
    secret: Buffer.from(vault.open(server.tsigSecret), 'base64'),
  };
}

export async function allZones({ plan, store }: Network): Promise<string[]> {
  return distinct([...zonesOf(plan), ...(await siteZones(store.db))]);
}

/** The configured resolvers, else the host's, without our own address in the tunnel. */
export function forwardersFor(configured: string[], ownAddresses: string[]): Endpoint[] {
  return (configured.length > 0 ? configured : hostResolvers())
    .map((text) => parseEndpoint(text, 53))
    .filter(({ host, port }) => port !== 53 || !ownAddresses.includes(host));
}

const isLoopback53 = ({ host, port }: Endpoint): boolean => host === '127.0.0.1' && port === 53;

export interface NamedPlace {
  folder: string;
  runtime: string;
  account: Account;
  port: number;
  loopbackPort: number;
  loopback: LoopbackDns;
  primary?: Endpoint;
}

/** Our own BIND. Devices may send it every query, so it runs as long as the tunnels do, even while Wiretown is down. */
export class Named {
  readonly daemon: Daemon;
  #setup: BindSetup | undefined;
  /**
   * The resolvers for outside names. While 127.0.0.1 leads to BIND itself, that address means that BIND resolves names
   * by itself.
   */
  forwarders: Endpoint[] = [];
  #serving = false;
  #reloading = false;

  constructor(
    private readonly network: Network,
    private readonly place: NamedPlace,
    private readonly onServing: () => void,
    onLine: (line: string) => void,
  ) {
    const zones = join(place.folder, 'zones');
    this.daemon = new Daemon({
      name: 'named',
      command: 'named',
      args: namedArguments(place.account),
      cwd: zones,
      runtime: place.runtime,
      prepare: () => {
        this.#serving = this.#reloading = false;
        if (this.#setup) writeBindFiles(place.folder, this.#setup, place.account);
      },
      onLine: (line) => {
        this.#watch(line);
        onLine(line);
      },
      lasting: {
        pipe: join(place.folder, 'output'),
        // The changes that need a restart and not just a reload: a newer BIND, a restored folder, and turning the query
        // log on or off.
        version: () =>
          [
            statSync(findProgram('named') ?? 'named').mtimeMs,
            statSync(zones).ino,
            this.#setup?.queryLog,
          ].join(),
        onAdopted: () => this.#reload(),
      },
    });
  }

  /** Starts named, or has it read its config again if that has changed. */
  async ensure(): Promise<void> {
    const [before, setup] = [this.#setup, await this.#currentSetup()];
    if (before && before.queryLog !== setup.queryLog) await this.daemon.stop();
    this.#setup = setup;
    if (this.daemon.running && before && renderNamedConf(before) !== renderNamedConf(setup)) {
      writeBindFiles(this.place.folder, setup, this.place.account);
      this.#reload();
    }
    this.daemon.start();
    if (!(await waitUntil(() => this.#serving && this.daemon.running, 3000))) {
      // After a failed reload, named is stopped so that the next attempt starts it afresh.
      if (this.#reloading) await this.daemon.stop();
      throw new Error(
        `named is not running${this.daemon.lastFailure ? `: ${this.daemon.lastFailure}` : ' yet.'}`,
      );
    }
  }

  #reload(): void {
    this.#serving = false;
    this.#reloading = true;
    this.daemon.signal('SIGHUP');
  }

  async #currentSetup(): Promise<BindSetup> {
    const { plan, server, store } = this.network;
    const { port, loopbackPort, loopback, primary } = this.place;
    const { forwarders: configured, activity } = await readSettings(store.db);
    this.forwarders = forwardersFor(configured, addressesOf(server));
    // A resolver that was chosen, perhaps for its block lists, is not to be bypassed while it is down.
    loopback.isReserved = configured.length > 0 && this.forwarders.some(isLoopback53);
    const skipsLoopback = loopback.isOurs && !loopback.isReserved;
    return {
      key: ownTsigKey(this.network),
      zones: await allZones(this.network),
      server,
      ranges: [...rangesOf(plan), ...(await siteRanges(store.db))],
      port,
      loopbackPort,
      forwarders: this.forwarders.filter((forwarder) => !(skipsLoopback && isLoopback53(forwarder))),
      primary,
      queryLog: activity === 'on',
    };
  }

  #watch(line: string): void {
    const message = line.replace(/^\S+ \S+ /, '');
    if (message === 'running') {
      this.#serving = true;
      this.#reloading = false;
      this.onServing();
    }
    const broken = /^zone (\S+)\/IN: not loaded due to errors/.exec(message)?.[1];
    if (broken && this.#setup?.zones.includes(broken)) this.#setAside(broken);
  }

  /** The store can refill a zone. The damaged files are kept, since they may hold records added by hand. */
  #setAside(zone: string): void {
    const file = join(this.place.folder, 'zones', `${zone}.zone`);
    log.warn(
      `BIND cannot load the zone ${zone}. Its files are kept as ${file}*.damaged, and it is filled again.`,
    );
    for (const path of [file, `${file}.jnl`].filter(existsSync)) renameSync(path, `${path}.damaged`);
    this.daemon.signal('SIGKILL');
  }
}
