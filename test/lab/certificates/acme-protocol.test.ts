// What the stock clients never send.
import { generateKeyPairSync, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { FlattenedSign } from 'jose';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Lab } from '../../harness/lab.ts';
import { startNetwork } from '../../harness/server.ts';

const ACME = 'https://hn.mynet/acme';
const lab = new Lab();
let server, admin, alice, client;

const newKey = () => generateKeyPairSync('ec', { namedCurve: 'P-256' });
const jwkOf = (key) => key.publicKey.export({ format: 'jwk' });
const sign = (key, header, payload) =>
  new FlattenedSign(Buffer.from(payload ? JSON.stringify(payload) : ''))
    .setProtectedHeader({ alg: 'ES256', ...header })
    .sign(key.privateKey);
const problem = ({ status, body }) => `${status} ${body?.type?.split(':').at(-1)}`;

class Client {
  key = newKey();

  constructor(device) {
    this.device = device;
  }

  async send(url, jws) {
    const reply = await this.device.curl(
      url,
      '-H',
      'Content-Type: application/jose+json',
      '--data-raw',
      JSON.stringify(jws),
    );
    this.nonce = reply.headers['replay-nonce'];
    return reply;
  }

  async jws(url, payload, header) {
    const nonce =
      this.nonce ?? (await this.device.curl(`${ACME}/new-nonce`, '--head')).headers['replay-nonce'];
    return sign(
      this.key,
      { url, nonce, ...(this.kid ? { kid: this.kid } : { jwk: jwkOf(this.key) }), ...header },
      payload,
    );
  }

  async post(path, payload, header) {
    const url = path.startsWith('https:') ? path : ACME + path;
    return this.send(url, await this.jws(url, payload, header));
  }

  async register() {
    this.kid = (await this.post('/new-account', {})).headers.location;
    return this;
  }

  order(names, rest) {
    return this.post('/new-order', {
      identifiers: names.map((value) => ({ type: /^\d|:/.test(value) ? 'ip' : 'dns', value })),
      ...rest,
    });
  }

  async finalize(order, names, key = newKey()) {
    const { host } = this.device;
    const alternatives = names
      .map((name) => `${name.includes('@') ? 'email' : /^\d|:/.test(name) ? 'IP' : 'DNS'}:${name}`)
      .join();
    const keyFile = host.write('acme.key', key.privateKey.export({ type: 'pkcs8', format: 'pem' }));
    await host.run(
      'openssl',
      'req',
      '-new',
      '-key',
      keyFile,
      '-subj',
      '/',
      '-addext',
      `subjectAltName=${alternatives}`,
      '-outform',
      'DER',
      '-out',
      'acme.csr',
    );
    return this.post(order.body.finalize, {
      csr: readFileSync(join(host.dir, 'acme.csr')).toString('base64url'),
    });
  }

  async certificate(names, rest) {
    const done = await this.finalize(await this.order(names, rest), names);
    return (await this.post(done.body.certificate)).text;
  }
}

beforeAll(async () => {
  ({ server, admin } = await startNetwork(lab));
  alice = await server.addUser('alice', 'pc');
  client = await new Client(alice).register();
});
afterAll(() => lab.close());

test('replayed, misaddressed, forged and malformed requests get problem documents with a fresh nonce', async () => {
  const once = await client.jws(client.kid);
  expect((await client.send(client.kid, once)).body.status).toBe('valid');
  const replay = await client.send(client.kid, once);
  expect([problem(replay), replay.headers['content-type']]).toEqual([
    '400 badNonce',
    'application/problem+json',
  ]);

  const unsigned = {
    protected: Buffer.from(
      JSON.stringify({ alg: 'none', kid: client.kid, url: client.kid, nonce: client.nonce }),
    ).toString('base64url'),
    payload: '',
    signature: '',
  };
  expect(problem(await client.send(client.kid, unsigned))).toBe('400 badSignatureAlgorithm');
  expect(problem(await client.post(client.kid, undefined, { nonce: 'made-up' }))).toBe('400 badNonce');
  expect(problem(await client.post(client.kid, undefined, { url: `${ACME}/new-order` }))).toBe(
    '403 unauthorized',
  );
  expect(problem(await client.post(client.kid, undefined, { jwk: jwkOf(client.key) }))).toBe('400 malformed');
  expect(problem(await Object.assign(new Client(alice), { kid: client.kid }).post(client.kid))).toBe(
    '400 malformed',
  );
  expect(problem(await new Client(alice).post('/new-account', { onlyReturnExisting: true }))).toBe(
    '400 accountDoesNotExist',
  );
  expect(problem(await new Client(alice).post('/new-account', { contact: ['tel:1'] }))).toBe(
    '400 unsupportedContact',
  );
  expect(problem(await alice.curl(client.kid))).toBe('405 malformed');
  expect(problem(await alice.curl(client.kid, '-d', '{}'))).toBe('415 malformed');
});

test("an order is authorized for the device's names and addresses, and for records that its user or an admin pointed at it", async () => {
  await alice.api('POST', 'record', { name: 'blog', type: 'CNAME', value: 'www.pc.alice.mynet' });
  await admin.adminApi('POST', 'record', { name: 'wiki', type: 'A', value: alice.ipv4 });
  await alice.api('POST', 'record', { name: '*', type: 'CNAME', value: 'pc' });
  const bob = await server.addUser('bob', 'pc');
  await bob.api('POST', 'record', { name: 'bait', type: 'A', value: alice.ipv4 });

  const names = [
    '*.a.pc.alice.mynet',
    'pc.alice.mynet',
    alice.ipv4,
    alice.ipv6,
    'blog.alice.mynet',
    'wiki.mynet',
  ];
  const order = await client.order(names);
  expect([order.status, order.body.status]).toEqual([201, 'ready']);
  expect((await client.post(order.body.authorizations[0])).body).toMatchObject({
    status: 'valid',
    wildcard: true,
    identifier: { value: 'a.pc.alice.mynet' },
  });
  for (const name of [
    'bait.bob.mynet',
    'alice.mynet',
    '*.alice.mynet',
    'xpc.alice.mynet',
    'hn.mynet',
    bob.ipv4,
    'bank.example.com',
    'a.*.pc.alice.mynet',
  ]) {
    expect(problem(await client.order(['pc.alice.mynet', name])), name).toBe('400 rejectedIdentifier');
  }

  const file = alice.host.write('many.crt', await client.certificate(names));
  expect(await alice.verify(file, '-verify_ip', alice.ipv6)).toBe('OK');
  await admin.adminApi('DELETE', 'record', { name: 'wiki' });
  expect(await alice.verify(file)).toBe('certificate revoked');
  expect(problem(await client.finalize(order, names))).toBe('403 unauthorized');
});

test("a CSR must match its order and not have the account's key, and an order is used once", async () => {
  const names = ['pc.alice.mynet'];
  const order = await client.order(names);
  expect(problem(await client.finalize(order, [...names, 'hn.mynet']))).toBe('400 badCSR');
  expect(problem(await client.finalize(order, [...names, 'alice@example.org']))).toBe('400 badCSR');
  expect(problem(await client.finalize(order, names, client.key))).toBe('400 badCSR');
  expect((await client.finalize(order, names)).body.status).toBe('valid');
  expect(problem(await client.finalize(order, names))).toBe('403 orderNotReady');

  const dropped = await client.order(names);
  await client.post(dropped.body.authorizations[0], { status: 'deactivated' });
  expect((await client.post(dropped.headers.location)).body.status).toBe('invalid');
});

test('renewal information follows the certificate, and a certificate is replaced once', async () => {
  const names = ['ari.pc.alice.mynet'];
  const file = alice.host.write('ari.crt', await client.certificate(names));
  const certificate = new X509Certificate(readFileSync(file));
  const keyId = (
    await alice.host.run('openssl', 'x509', '-in', file, '-noout', '-ext', 'authorityKeyIdentifier')
  )
    .split('\n')[1]
    .replace(/[\s:]/g, '');
  const id = [keyId, certificate.serialNumber]
    .map((hex) => Buffer.from(hex, 'hex').toString('base64url'))
    .join('.');
  const daysToWindow = async () =>
    Math.round(
      (Date.parse((await alice.curl(`${ACME}/renewal-info/${id}`)).body.suggestedWindow.start) - Date.now()) /
        86_400_000,
    );

  expect(await daysToWindow()).toBe(60);
  expect(await client.certificate(names, { replaces: id })).toContain('BEGIN CERTIFICATE');
  expect(problem(await client.order(names, { replaces: id }))).toBe('409 alreadyReplaced');

  const revocation = { certificate: certificate.raw.toString('base64url') };
  expect(problem(await (await new Client(admin).register()).post('/revoke-cert', revocation))).toBe(
    '403 unauthorized',
  );
  expect(problem(await new Client(alice).post('/revoke-cert', revocation))).toBe('403 unauthorized');
  expect(problem(await client.post('/revoke-cert', { ...revocation, reason: 2 }))).toBe(
    '400 badRevocationReason',
  );
  expect((await client.post('/revoke-cert', revocation)).status).toBe(200);
  expect(problem(await client.post('/revoke-cert', revocation))).toBe('400 alreadyRevoked');
  expect(await daysToWindow()).toBeLessThan(0);
});

test('an account can change its key, and can be deactivated', async () => {
  const own = await new Client(alice).register();
  const change = async (key) =>
    own.post(
      '/key-change',
      await sign(
        key,
        { jwk: jwkOf(key), url: `${ACME}/key-change` },
        { account: own.kid, oldKey: jwkOf(own.key) },
      ),
    );
  expect(await change(client.key)).toMatchObject({ status: 409, headers: { location: client.kid } });
  const next = newKey();
  expect((await change(next)).status).toBe(200);
  expect(problem(await own.post(own.kid))).toBe('400 malformed');
  own.key = next;
  expect((await own.post(own.kid, { status: 'deactivated' })).body.status).toBe('deactivated');
  expect(problem(await own.order(['pc.alice.mynet']))).toBe('401 unauthorized');
});

test('an account works only from its device, and dies with it', async () => {
  const stolen = Object.assign(new Client(admin), { key: client.key, kid: client.kid });
  expect(problem(await stolen.order(['pc.alice.mynet']))).toBe('403 unauthorized');
  await server.cli('peer', 'delete', 'alice', 'pc');
  await alice.connect(await server.cli('peer', 'add', 'alice', 'pc'));
  expect(problem(await client.order(['pc.alice.mynet']))).toBe('400 accountDoesNotExist');
});
