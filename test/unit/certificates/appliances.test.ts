// Requests as appliances make them, and bundles for systems with older ciphers. OpenSSL makes the one and opens the other.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { serveMemberApi } from '../../harness/member-api.ts';
import { P256 } from '../../harness/openssl.ts';

async function withNas() {
  const { folder, user, call } = await serveMemberApi();
  const nas = await user('bob', 'nas');
  const post = (parameters) => call(nas, 'POST', 'ssl', { host: 'nas', ...parameters });
  async function request(names) {
    const { stdout } = await execa('openssl', [
      ...['req', '-new', ...P256, '-nodes', '-keyout', join(folder, 'key')],
      ...['-subj', '/CN=My NAS/emailAddress=bob@example.org', '-addext', `subjectAltName=${names}`],
    ]);
    return stdout;
  }
  async function sign(names) {
    const { code, bytes, headers } = await post({ csr: await request(names) });
    return code ?? { names: new X509Certificate(bytes).subjectAltName, note: headers['x-note'] };
  }
  return { nas, post, request, sign };
}

test('names of other kinds are left out of the certificate, with a note', async () => {
  const { nas, sign } = await withNas();
  for (const [name, words] of [
    ['email:bob@example.org', 'the email address "bob@example.org"'],
    ['URI:urn:vendor:nas', 'the URI "urn:vendor:nas"'],
    ['otherName:1.3.6.1.4.1.311.20.2.3;UTF8:bob@corp', 'the otherName "1.3.6.1.4.1.311.20.2.3"'],
    ['otherName:1.2.3.4;INTEGER:5', 'the otherName "1.2.3.4"'],
    ['RID:1.2.3.4', 'a name of another kind'],
    [
      'email:é\x1b@x,email:b@x,email:c@x,email:d@x',
      'the email address "??\\u001b@x", the email address "b@x", the email address "c@x" and 1 more',
    ],
  ])
    expect(await sign(`${name},DNS:nas.bob.mynet`)).toEqual({
      names: 'DNS:nas.bob.mynet',
      note: `The certificate leaves out ${words}. Only DNS names and IP addresses are signed.`,
    });
  expect(await sign('DNS:nas.bob.mynet')).toEqual({ names: 'DNS:nas.bob.mynet', note: undefined });
  expect((await sign('email:bob@example.org')).names).toContain(
    `DNS:*.nas.bob.mynet, IP Address:${nas.ipv4}`,
  );
  expect(await sign('email:bob@example.org,DNS:pc.admin.mynet')).toBe('not_your_name');
});

test('a request can have 100 names, and one with thousands is refused before they are read', async () => {
  const { post, request, sign } = await withNas();
  const names = (count) => Array.from({ length: count }, (_, n) => `DNS:n${n}.nas.bob.mynet`);
  expect((await sign(names(100).join())).names).toBe(names(100).join(', '));
  const csr = await request(Array(9000).fill('DNS:a.b').join());
  expect((await post({ csr })).body.error.message).toBe('The request has too many names or other parts.');
});

test.each([
  [false, 'secret', ['MAC: sha256', 'Shrouded Keybag: PBES2, PBKDF2, AES-256-CBC']],
  ...['secret', 'pässwörd пароль 😀', 'x'.repeat(200)].map((password) => [
    true,
    password,
    [
      'MAC: sha1',
      ...['Encrypted data', 'Shrouded Keybag'].map((it) => `${it}: pbeWithSHA1And3-KeyTripleDES-CBC`),
    ],
  ]),
])('a bundle holds the key and its chain (legacy: %s, case %#)', async (legacy, password, lines) => {
  const { post } = await withNas();
  const { bytes } = await post({ ext: 'p12', password, legacy });
  const open = (typed) =>
    execa('openssl', ['pkcs12', '-info', '-nodes', '-passin', `pass:${typed}`], {
      input: bytes,
      reject: false,
    });
  const { stdout, stderr } = await open(password);
  for (const line of lines) expect(stderr).toContain(line);
  const [leaf, issuer] = stdout
    .match(/-----BEGIN CERT[^]*?END CERTIFICATE-----/g)
    .map((pem) => new X509Certificate(pem));
  expect([leaf.checkPrivateKey(createPrivateKey(stdout)), leaf.verify(issuer.publicKey)]).toEqual([
    true,
    true,
  ]);
  expect((await open('wrong')).stderr).toContain('invalid password');
});

test('only a bundle has a legacy form', async () => {
  expect((await (await withNas()).post({ legacy: true })).body.error.field).toBe('legacy');
});
