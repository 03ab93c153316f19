import { isIP } from 'node:net';
import { readIfPresent } from '../../lib/host/files.ts';
import type { Home } from '../../lib/host/home.ts';
import { terminalQr } from '../../lib/host/terminal-qr.ts';
import { describeTrust } from '../../lib/network/certificates/trust.ts';
import type { Network } from '../../lib/network/network.ts';
import type { Check } from '../../lib/observe/health/check.ts';
import { isPrivate, parseCidr } from '../../lib/values/address.ts';
import { formatEndpoint } from '../../lib/values/endpoint.ts';
import { printable } from '../../lib/values/printable.ts';
import { interfaceName } from '../../lib/values/tunnel-config.ts';

async function printWelcome(file: string, config: string): Promise<void> {
  // The QR code is the private key, so it stays out of pipes and logs.
  const { code, advice } = process.stdout.isTTY ? await terminalQr(config, process.stdout) : {};
  console.log(code ? `\n${code}` : '');
  console.log(
    `Connect the first admin's device with the WireGuard app: ${code ? 'scan this code, or import' : 'import'}`,
  );
  console.log(`  ${file}`);
  if (advice) console.log(advice);
  console.log(
    '"wiretown welcome" prints that config and its QR code. It is deleted once the device connects.\n',
  );
}

/** `ending` says how the network runs from here on. */
export async function printBanner(
  home: Home,
  network: Network,
  checks: Check[],
  ending: string,
): Promise<void> {
  const { server, plan } = network;
  const file = home.welcomeFile(interfaceName(plan.tld));
  const config = readIfPresent(file);
  if (config) await printWelcome(file, config);
  console.log(`Trust the CA   http://${server.ipv4}/`);
  console.log(`Dashboard      https://${server.domain}/`);
  console.log(`Admin panel    https://admin.${server.domain}/`);
  console.log(`CA SHA-256     ${(await describeTrust(network)).fingerprint}`);
  if (isIP(server.endpointHost) && isPrivate(parseCidr(server.endpointHost))) {
    console.log(
      `\nWarning: the endpoint ${server.endpointHost} is a private address, so only devices on the same LAN can connect.\n` +
        `For others, forward UDP port ${server.port} to this host and start with --endpoint YOUR.PUBLIC.NAME.\n`,
    );
  }
  for (const { severity, message, remedy } of checks.filter((check) => check.severity !== 'ok'))
    console.log(`\n${severity === 'error' ? 'Problem' : 'Warning'}: ${printable(message)}\n${remedy}\n`);
  const caveat = checks.some(({ severity }) => severity === 'error')
    ? ', but the problem above cuts devices off'
    : '';
  console.log(
    `Ready: ${plan.tld} listens on ${formatEndpoint({ host: server.endpointHost, port: server.port })} (UDP)${caveat}. ${ending}`,
  );
}
