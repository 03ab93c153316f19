import { makeKeyPair, makePresharedKey } from '../../lib/values/key.ts';
import { until } from './lab.ts';

/** Keys and a config for a client of a network that Wiretown did not make. */
export function oldClient(serverKey, endpoint, address, allowedIps, presharedKey = makePresharedKey()) {
  const { privateKey, publicKey } = makeKeyPair();
  const config = `[Interface]\nPrivateKey = ${privateKey}\nAddress = ${address}\n\n[Peer]\nPublicKey = ${serverKey}\nPresharedKey = ${presharedKey}\nEndpoint = ${endpoint}\nAllowedIPs = ${allowedIps}\n`;
  return { privateKey, publicKey, presharedKey, config };
}

export const wgQuick = (host, verb, file) =>
  host.run('bash', '-c', 'wg-quick "$0" "$1" >wg.log 2>&1 || { cat wg.log >&2; exit 1; }', verb, file);

/** A BIND set up by hand, with a key from tsig-keygen. Its files are in /run/theirs on that host. */
export async function runOwnBind(
  host,
  {
    zones,
    algorithm = 'hmac-sha512',
    listen = 'any',
    port = 53,
    transfer = 'key "theirs"',
    policy = 'grant theirs zonesub ANY;',
    more = '',
  },
) {
  const key = await host.run('tsig-keygen', '-a', algorithm, 'theirs');
  const blocks = Object.keys(zones).map(
    (zone) => `zone "${zone}" { type primary; file "${zone}"; update-policy { ${policy} }; };`,
  );
  const options = `directory "/run/theirs"; pid-file "pid"; recursion no; dnssec-validation no; notify no; listen-on port ${port} { ${listen}; }; listen-on-v6 { none; }; allow-transfer { ${transfer}; }; ${more}`;
  const files = {
    conf: `${key}\noptions { ${options} };\ncontrols {};\n${blocks.join('\n')}\n`,
    ...Object.fromEntries(
      Object.entries(zones).map(([zone, records]) => [
        zone,
        `$TTL 60\n@ SOA ns.invalid. root.invalid. 1 60 60 60 5\n@ NS ns.invalid.\n${records}\n`,
      ]),
    ),
  };
  await host.run('install', '-d', '-o', 'bind', '/run/theirs');
  for (const [name, text] of Object.entries(files))
    await host.run('install', '-o', 'bind', host.write('staged', text), `/run/theirs/${name}`);
  const named = host.spawn(['named', '-g', '-u', 'bind', '-c', '/run/theirs/conf'], { buffer: false });
  let log = '';
  named.stderr.on('data', (chunk) => (log += chunk));
  await until(
    () => `their BIND:\n${log}`,
    () => /^\S+ \S+ running$/m.test(log),
  );
  return {
    keyFile: host.write('theirs.key', key),
    secret: /secret "(.*)"/.exec(key)[1],
    /** Replaces text in its config, and has it read that again. */
    async reconfigure(from, to) {
      files.conf = files.conf.replaceAll(from, to);
      await host.run('install', '-o', 'bind', host.write('staged', files.conf), '/run/theirs/conf');
      log = '';
      await host.run('bash', '-c', 'kill -HUP $(cat /run/theirs/pid)');
      await until('their BIND to reload', () => /^\S+ \S+ running$/m.test(log));
    },
    stop: () => host.run('bash', '-c', 'kill $(cat /run/theirs/pid)').then(() => named),
  };
}
