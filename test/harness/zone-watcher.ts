// Runs on a lab host with a BIND: a ZoneWatch, and the updates that it is told of.
import { readFileSync } from 'node:fs';
import { ZoneWatch } from '../../lib/converge/dns/zone-watch.ts';
import { DnsClient } from '../../lib/dns/client.ts';
import { parseKeyFile } from '../../lib/dns/key-file.ts';
import { Pace } from '../../lib/host/pace.ts';
import { offer } from './remote.ts';

const [keyFile, zone] = process.argv.slice(2);
const client = new DnsClient({ host: '127.0.0.1', port: 53 }, parseKeyFile(readFileSync(keyFile, 'utf8')));
const watch = new ZoneWatch(client);

await offer({
  /** `verb` is "add" or "remove". Each label's record goes in an update of its own. */
  async send(verb, labels) {
    for (const label of labels) {
      const steps = [{ [verb]: { name: `${label}.${zone}`, type: 'A', value: '192.0.2.1', ttl: 60 } }];
      await watch.update(new Map([[zone, [steps]]]));
    }
  },
  restart: () => watch.restart([zone]),
  onlyOurs: () => watch.onlyOurs([zone], new Pace(false)),
  /** The two ends count back from the present serial. */
  async journal(since, until) {
    const serial = await client.serial(zone);
    return client.journal(zone, serial - since, serial - until, new Pace(true));
  },
  /** Looks while updates are being sent, and returns what each look said. */
  async lookDuring(count) {
    let sending = true;
    const looks = [];
    void this.send(
      'add',
      Array.from({ length: count }, (_, n) => `busy${n}`),
    ).finally(() => (sending = false));
    while (sending) looks.push(await this.onlyOurs());
    return looks;
  },
});
