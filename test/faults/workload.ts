// One client's random operations, and what it has been promised.
import { makeKeyPair } from '../../lib/values/key.ts';
import { fetchBytes } from '../../server/home/control-socket.ts';

export function randomFrom(seed) {
  let state = seed;
  return (bound) => Math.floor(((state = (state * 48271) % 2147483647) / 2147483647) * bound);
}

export const call = async (home, method, path, parameters) =>
  JSON.parse(await fetchBytes(home, method, `/api/${path}`, parameters));

export class Client {
  /** By public key: the device as last acknowledged, or null once deleted. */
  devices = new Map();
  /** By name: whether the TXT record should exist. */
  records = new Map();
  revoked = [];
  acknowledged = 0;
  #serial = 0;

  constructor(home, user, seed) {
    Object.assign(this, { home, user, random: randomFrom(seed) });
  }

  /** A call that fails may or may not have been committed, so nothing more is expected of its subject. */
  async #change(promises, key, method, path, parameters, outcome) {
    promises.delete(key);
    const reply = await call(this.home, method, path, { user: this.user, ...parameters }).catch(() => {});
    if (!reply) return;
    promises.set(key, outcome(reply));
    this.acknowledged++;
  }

  #changeDevice(device, method, parameters) {
    const { pubkey, name, certificate } = device;
    return this.#change(this.devices, pubkey, method, 'peer', { host: name, ...parameters }, ({ peer }) => {
      if (certificate && (method === 'DELETE' || parameters.name)) this.revoked.push(certificate.serial);
      return method === 'DELETE' ? null : peer;
    });
  }

  step() {
    const name = `n${this.#serial++}`;
    const devices = [...this.devices.values()].filter(Boolean);
    const device = devices[this.random(devices.length)];
    const record = [...this.records].find(([, exists]) => exists)?.[0];
    const choice = this.random(10);
    if (choice < 2 && record)
      return this.#change(this.records, record, 'DELETE', 'record', { name: record }, () => false);
    if (choice < 3) {
      const text = { name: `${name}.${this.user}.mynet`, type: 'TXT', value: name };
      return this.#change(this.records, text.name, 'POST', 'record', text, () => true);
    }
    if (devices.length < 5 + this.random(20)) {
      const pubkey = makeKeyPair().publicKey;
      return this.#change(this.devices, pubkey, 'POST', 'peer', { name, pubkey }, ({ peer }) => peer);
    }
    if (choice < 7) return this.#changeDevice(device, 'DELETE', {});
    return this.#changeDevice(device, 'PATCH', choice < 9 ? { name } : { disabled: !device.disabled });
  }
}
