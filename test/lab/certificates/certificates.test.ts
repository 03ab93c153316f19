import { createPublicKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Vault } from '../../../lib/store/vault.ts';
import { DAY } from '../../../lib/values/time.ts';
import { openBrowser, trustInBrowser } from '../../harness/browser.ts';
import { Lab } from '../../harness/lab.ts';
import { P256 } from '../../harness/openssl.ts';
import { Server } from '../../harness/server.ts';

const lab = new Lab();
let server, admin, alice;

beforeAll(async () => {
  server = new Server(await lab.host('server'));
  await server.up('--org', 'Cànary 中文, "#1"');
  [admin, alice] = [await server.connect('admin', server.welcome), await server.addUser('alice', 'pc')];
});
afterAll(() => lab.close());

const file = (name) => readFileSync(join(alice.host.dir, name));
const openssl = (...args) => alice.host.run('openssl', ...args);
const request = (subject, ...args) =>
  openssl('req', '-new', '-nodes', '-keyout', 'csr.key', '-out', 'csr.pem', '-subj', subject, ...args).then(
    () => file('csr.pem').toString(),
  );
const signCsr = (csr) => alice.api('POST', 'ssl', { host: 'pc', csr });
const stored = async (ext = 'crt') => (await alice.api('GET', 'ssl', { host: 'pc', ext })).text;

function authority(id) {
  const db = new DatabaseSync(join(server.home, 'wiretown.db'), { readOnly: true });
  const row = db.prepare('select * from authorities where id = ?').get(id);
  db.close();
  const vault = new Vault(Buffer.from(readFileSync(join(server.home, 'master.key'), 'utf8'), 'base64'));
  return { ...row, key: row.privateKey && vault.open(row.privateKey) };
}

describe('chains', () => {
  async function verdicts(leaf, key, name, port) {
    const intermediate = alice.host.write('intermediate.pem', authority(1).pem);
    const chain = alice.host.write('chain.pem', `${file(leaf)}\n${authority(1).pem}`);
    await alice.serveHttps(chain, key, port);
    const page = await openBrowser(alice.host, {
      args: [`--host-resolver-rules=MAP *.example.com ${alice.ipv4}`],
    });
    const chromium = await page.goto(`https://${name}:${port}/`).then(
      () => 'OK',
      (error) => /ERR_\w+/.exec(error.message)[0],
    );
    await page.quit();
    const gnutls = await alice.host.attempt(
      'certtool',
      '--verify',
      '--load-ca-certificate',
      alice.ca,
      '--infile',
      chain,
    );
    const nss = await alice.host.attempt(
      'vfychain',
      '-d',
      'sql:.pki/nssdb',

      '-u',
      '1',
      '-a',
      leaf,
      '-a',
      intermediate,
    );
    const strict = await alice.host.attempt(
      'openssl',
      'verify',
      '-x509_strict',
      '-CAfile',
      alice.ca,
      '-untrusted',
      intermediate,
      leaf,
    );
    return {
      openssl: strict.failed ? /lookup: (.*)/.exec(strict.stderr)[1] : 'OK',
      gnutls: gnutls.failed ? /violates the signer's constraints|$/.exec(gnutls.stdout)[0] : 'OK',
      nss: /Chain is good/.test(nss.stderr) ? 'OK' : /ERROR (-\d+)|$/.exec(nss.stderr)[1],
      chromium,
    };
  }

  const ACCEPTED = { openssl: 'OK', gnutls: 'OK', nss: 'OK', chromium: 'OK' };

  test('OpenSSL, GnuTLS, NSS and Chromium accept a certificate from a CA with a non-ASCII name', async () => {
    await trustInBrowser(alice.host, alice.ca);
    alice.host.write('leaf.pem', await stored('leaf'));
    expect(await openssl('x509', '-in', 'leaf.pem', '-noout', '-subject', '-nameopt', 'utf8')).toBe(
      'subject=O=Cànary 中文, "#1", CN=pc.alice.mynet',
    );
    expect(
      await verdicts(
        'leaf.pem',
        alice.host.write('leaf.key', await stored('key')),
        'app.pc.alice.mynet',
        4000,
      ),
    ).toEqual(ACCEPTED);
  });

  test("all four refuse a public name or address, though it is signed with the CA's own key", async () => {
    const forge = async (name, type, port) => {
      const extensions = [
        `subjectAltName=${type}:${name}`,
        'basicConstraints=CA:FALSE',
        'keyUsage=digitalSignature',
        'extendedKeyUsage=serverAuth',
      ].flatMap((it) => ['-addext', it]);
      await openssl(
        'req',
        '-x509',
        ...P256,
        '-nodes',
        '-keyout',
        'forged.key',
        '-out',
        'forged.pem',
        '-subj',
        '/O=Thief',
        '-CA',
        'intermediate.pem',
        '-CAkey',
        alice.host.write('stolen.key', authority(1).key),
        ...extensions,
      );
      return verdicts('forged.pem', 'forged.key', name, port);
    };
    // The control: made the same way, a name inside the network passes.
    expect(await forge('pc.alice.mynet', 'DNS', 4001)).toEqual(ACCEPTED);
    const refused = {
      openssl: 'permitted subtree violation',
      gnutls: "violates the signer's constraints",
      nss: '-8080',
      chromium: 'ERR_CERT_INVALID',
    };
    expect(await forge('bank.example.com', 'DNS', 4002)).toEqual(refused);
    expect(await forge(alice.host.address, 'IP', 4003)).toEqual(refused);
  });

  test('a name over 64 characters is in the SAN and not in the CN', async () => {
    const { peer } = (await alice.api('POST', 'peer', { name: 'n'.repeat(60) })).body;
    const chain = alice.host.write('long.pem', (await alice.api('GET', 'ssl', { host: peer.name })).text);
    expect(new X509Certificate(file('long.pem')).subject).not.toContain('CN=');
    expect(await alice.verify(chain, '-verify_hostname', peer.domain)).toBe('OK');
  });
});

describe('CSRs', () => {
  test.each([
    ['RSA 2048', ['-newkey', 'rsa:2048']],
    ['P-256', P256],
    ['P-384', ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-384']],
  ])('one with a %s key is signed', async (_type, flags) => {
    const { text } = await signCsr(await request('/CN=My NAS', ...flags));
    expect(new X509Certificate(text).publicKey.equals(createPublicKey(file('csr.key')))).toBe(true);
    expect(
      await alice.verify(alice.host.write('signed.pem', text), '-verify_hostname', 'pc.alice.mynet'),
    ).toBe('OK');
  });

  test('PEM, DER, CRLF, UTF-16 and the old header all give the same, by API and by command', async () => {
    const pem = await request(
      '/CN=www.pc.alice.mynet',
      ...P256,
      '-addext',
      'subjectAltName=DNS:WWW.pc.alice.mynet',
    );
    await openssl('req', '-in', 'csr.pem', '-outform', 'DER', '-out', 'csr.der');
    const windows = pem.replaceAll('CERTIFICATE REQUEST', 'NEW CERTIFICATE REQUEST').replaceAll('\n', '\r\n');
    const upload = async (...args) =>
      (
        await alice.curl(
          'https://hn.mynet/api/ssl?host=pc',
          '-H',
          `X-Token: ${await alice.getToken()}`,
          ...args,
        )
      ).text;
    const results = [
      (await signCsr(windows)).text,
      await upload('-F', 'csr=@csr.der'),
      await upload('--data-urlencode', 'csr@csr.pem'),
      await upload('-H', 'Content-Type: application/pkcs10', '--data-binary', '@csr.der'),
      await server.cli('cert', 'sign', 'alice', 'pc', join(alice.host.dir, 'csr.der')),
      await server.cli(
        'cert',
        'sign',
        'alice',
        'pc',
        alice.host.write('csr.txt', Buffer.from(`\ufeff${windows}`, 'utf16le')),
      ),
    ];
    expect(results.map((text) => new X509Certificate(text).subjectAltName)).toEqual(
      results.map(() => 'DNS:www.pc.alice.mynet'),
    );
  });

  test("another's name, CA:TRUE, a weak key and a forged request are refused, each with its reason", async () => {
    const good = await request('/CN=pc.alice.mynet', ...P256);
    const tampered = Buffer.from(
      Buffer.from(good.replace(/-----.*-----/g, ''), 'base64')
        .toString('latin1')
        .replace('pc.alice', 'x.alice.'),
      'latin1',
    ).toString('base64');
    const cases = [
      [await request('/CN=pc.admin.mynet', ...P256), 403, 'for pc.admin.mynet'],
      [
        await request('/CN=x', ...P256, '-addext', 'subjectAltName=DNS:pc.alice.mynet,IP:10.99.0.1'),
        403,
        'for 10.99.0.1',
      ],
      [await request('/CN=x', ...P256, '-addext', 'basicConstraints=CA:TRUE'), 400, 'CA:TRUE'],
      [await request('/CN=x', '-newkey', 'rsa:1024'), 400, 'RSA with 1024 bits'],
      [await request('/CN=x', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-224'), 400, 'secp224r1'],
      [tampered, 400, 'signature'],
      [file('csr.key').toString(), 400, 'holds a private key'],
      [good.slice(0, 150), 400, 'certificate request'],
    ];
    for (const [csr, status, reason] of cases)
      expect(await signCsr(csr), reason).toMatchObject({
        status,
        body: { error: { message: expect.stringContaining(reason) } },
      });
  });

  test('a key that was reported as compromised is not signed again, but nobody can report it with a copy of the CSR', async () => {
    const csr = await request('/CN=My NAS', ...P256);
    const own = alice.host.write('own.pem', (await signCsr(csr)).text);
    const copy = new X509Certificate((await admin.api('POST', 'ssl', { host: 'pc', csr })).text);
    await admin.api('DELETE', 'ssl', { serial: copy.serialNumber, reason: 'keyCompromise' });
    expect(await alice.verify(own)).toBe('OK');
    await server.cli(
      'cert',
      'revoke',
      new X509Certificate((await signCsr(csr)).text).serialNumber,
      '--reason',
      'keyCompromise',
    );
    expect((await signCsr(csr)).code).toBe('weak_key');
  });
});

test.each([
  ['p256', 'ec'],
  ['rsa2048', 'rsa'],
])(
  'a %s bundle opens in OpenSSL 3 without -legacy, and in NSS, with its password only',
  async (key, type) => {
    await alice.host.run(
      'curl',
      '-sf',
      '--cacert',
      alice.ca,
      '-o',
      'own.p12',
      'https://hn.mynet/api/ssl',
      '-d',
      `t=${await alice.getToken()}&host=pc&ext=p12&key=${key}`,
      '--data-urlencode',
      'password=pässwörd 中',
    );
    const contents = await openssl('pkcs12', '-in', 'own.p12', '-nodes', '-passin', 'pass:pässwörd 中');
    expect([
      contents.match(/BEGIN CERTIFICATE/g).length,
      new X509Certificate(contents).publicKey.asymmetricKeyType,
    ]).toEqual([2, type]);
    expect(contents).toContain((await stored('key')).trim());
    expect(
      await alice.host.succeeds('openssl', 'pkcs12', '-in', 'own.p12', '-nodes', '-passin', 'pass:wrong'),
    ).toBe(false);
    expect(await alice.host.run('pk12util', '-l', 'own.p12', '-W', 'pässwörd 中')).toContain(
      'Friendly Name: pc.alice.mynet',
    );
    expect((await alice.api('POST', 'ssl', { host: 'pc', ext: 'p12' })).body.error.field).toBe('password');
  },
);

describe('revocation', () => {
  test('deleting a device, renaming it and asking each put its certificate on the CRL', async () => {
    const ways = {
      a: () => alice.api('DELETE', 'peer', { host: 'a' }),
      b: () => alice.api('PATCH', 'peer', { host: 'b', name: 'renamed' }),
      c: (serial) => alice.api('DELETE', 'ssl', { serial }),
    };
    for (const [name, revoke] of Object.entries(ways)) {
      const { certificate } = (await alice.api('POST', 'peer', { name })).body.peer;
      const chain = alice.host.write('doomed.pem', (await alice.api('GET', 'ssl', { host: name })).text);
      expect(await alice.verify(chain)).toBe('OK');
      await revoke(certificate.serial);
      expect(await alice.verify(chain)).toBe('certificate revoked');
    }
    expect(
      await alice.verify(alice.host.write('fresh.pem', (await alice.api('GET', 'ssl', { host: 'c' })).text)),
    ).toBe('OK');
    const crl = alice.host.write('crl.pem', (await alice.curl('http://hn.mynet/ca.crl?ext=pem')).text);
    expect(
      await alice.host.run(
        'certtool',
        '--verify-crl',
        '--load-ca-certificate',
        alice.host.write('issuer.pem', authority(1).pem),
        '--infile',
        crl,
      ),
    ).toContain('Verified');
  });

  test("a member neither sees nor revokes another's certificate, and not even an admin gets the server's key", async () => {
    const all = (await admin.adminApi('GET', 'ssl')).body.certificates;
    const { serial } = all.find(({ source }) => source === 'server');
    expect(
      new Set((await alice.api('GET', 'ssl', { all: true })).body.certificates.map(({ user }) => user)),
    ).toEqual(new Set(['alice']));
    for (const other of [serial, all.find(({ user }) => user === 'admin').serial])
      expect((await alice.api('DELETE', 'ssl', { serial: other })).status).toBe(404);
    expect((await admin.adminApi('GET', 'ssl', { serial, ext: 'key' })).code).toBe('no_key');
  });
});

describe("the CA's own life", () => {
  const serverSerial = async () =>
    (await server.json('cert', 'list')).certificates.find(({ source }) => source === 'server').serial;

  test('certificates near their end renew by themselves, nginx drops no request, and health warns until the new one is fetched', async () => {
    await server.cli('cert', 'renew', 'alice', 'pc');
    const [old, key] = [await serverSerial(), await stored('key')];

    const load = alice.host.spawn([
      'bash',
      '-c',
      'until [ -e enough ] || [ $SECONDS -gt 40 ]; do curl -s --cacert ca.crt -o /dev/null -w "%{http_code}\n" "https://10.99.0.1/ca.crt" "https://10.99.0.1/ping?[1-20]"; done',
    ]);
    // The network's time cannot be set back to issue old certificates, so these two are aged in the store.
    const database = new DatabaseSync(join(server.home, 'wiretown.db'), { timeout: 5000 });
    database.exec(`
      update certificates set issued = issued - ${390 * DAY}, notAfter = notAfter - ${390 * DAY}
      where holder is not null and domain in ('hn.mynet', 'pc.alice.mynet')`);
    database.close();
    await server.runJobs();
    const served = async () =>
      (
        await alice.host.run(
          'bash',
          '-c',
          'openssl s_client -connect hn.mynet:443 2>/dev/null | openssl x509 -noout -serial',
        )
      ).toLowerCase();
    await expect.poll(served).not.toContain(old);
    alice.host.write('enough', '');
    expect(new Set((await load).stdout.split('\n'))).toEqual(new Set(['200', '204']));

    expect(await server.cli('status')).toMatch(/warning +expiry +1 certificate .*pc\.alice\.mynet/);
    expect((await admin.adminApi('GET', '/metrics')).text).toMatch(/^wiretown_certificates_expiring 1$/m);
    alice.token = undefined;
    expect(Date.parse(new X509Certificate(await stored()).validTo) - Date.now()).toBeGreaterThan(396 * DAY);
    expect(await stored('key')).toBe(key);
    expect(await server.cli('status')).toMatch(/ok +expiry/);
  });

  test("the root's key goes offline; rotation then needs its file, and old certificates and their CRL stay valid", async () => {
    const before = alice.host.write('before.pem', await stored());
    const sealed = authority(0).privateKey;
    server.env.WIRETOWN_PASSPHRASE = 'a long passphrase';
    await server.cli('cert', 'export-root', 'root.key');
    expect(
      await server.host.run('openssl', 'pkey', '-in', 'root.key', '-passin', 'pass:a long passphrase'),
    ).toBe(authority(0).key.trim());
    expect(
      (
        await server.attempt(
          'cert',
          'remove-root',
          'root.key',
          '--passphrase-file',
          server.host.write('wrong', 'not the passphrase'),
        )
      ).stderr,
    ).toContain('passphrase is wrong');
    await server.cli('cert', 'remove-root', 'root.key');
    expect(await server.host.succeeds('grep', '-rqF', sealed.slice(0, 60), server.home)).toBe(false);

    expect((await server.attempt('cert', 'rotate')).stderr).toContain('--root-key');
    await server.cli('cert', 'rotate', '--root-key', 'root.key');
    const after = alice.host.write('after.pem', await server.cli('cert', 'renew', 'alice', 'pc'));
    expect(new X509Certificate(file('after.pem')).issuer).toContain('issuing CA 2');
    expect([await alice.verify(before), await alice.verify(after), authority(0).key]).toEqual([
      'OK',
      'OK',
      null,
    ]);
    await server.cli('cert', 'revoke', new X509Certificate(file('before.pem')).serialNumber);
    expect([await alice.verify(before), await alice.verify(after)]).toEqual(['certificate revoked', 'OK']);
  });
});
