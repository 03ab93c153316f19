import { readIfPresent } from './files.ts';

/** As /proc/net spells them, on either byte order: 127.0.0.1 or every address, and port 53. */
const ON_LOOPBACK_53 = /^\s*\d+: (0100007F|7F000001|0+):0035 /m;

const hasListener = (): boolean =>
  ['udp', 'udp6'].some((table) => ON_LOOPBACK_53.test(readIfPresent(`/proc/net/${table}`) ?? ''));

/**
 * Port 53 of 127.0.0.1 belongs to the host's own resolver, whenever that starts. While there is none, the firewall
 * sends the port to our BIND, so that `nsupdate` and `dig` work there.
 */
export class LoopbackDns {
  isOurs: boolean;
  /** Set while our BIND forwards queries to 127.0.0.1:53, so that the port must not lead back to BIND. */
  isReserved = false;

  constructor(private readonly wanted: boolean) {
    this.isOurs = wanted && !hasListener();
  }

  /** Checks again for a resolver on the host, and says whether the port has changed hands. */
  update(): boolean {
    const before = this.isOurs;
    this.isOurs = this.wanted && !this.isReserved && !hasListener();
    return this.isOurs !== before;
  }
}
