import { Resolver } from 'node:dns/promises';
import { type Endpoint, formatEndpoint } from '../../values/endpoint.ts';
import type { Check } from './check.ts';

/** "No such name" and "no such record" are answers too. A time-out, a refusal or a failure is none. */
const ANSWERS = ['ENOTFOUND', 'ENODATA'];

/**
 * Asks a resolver two queries that reveal nothing about any user. One answer is enough: the other query may be refused
 * or lost.
 */
function ask(forwarder: Endpoint): Promise<Endpoint> {
  const resolver = new Resolver({ timeout: 2500, tries: 1 });
  resolver.setServers([formatEndpoint(forwarder)]);
  const answers = [resolver.resolveNs('.'), resolver.resolve4('example.com')].map((answer) =>
    answer.catch((error: NodeJS.ErrnoException) =>
      ANSWERS.includes(error.code ?? '') ? [] : Promise.reject(error),
    ),
  );
  return Promise.any(answers).then(() => forwarder);
}

/** Only a warning, since a network may have no internet. With no forwarders there is nothing to check. */
export async function checkForwarders(forwarders: Endpoint[]): Promise<Check[]> {
  if (forwarders.length === 0) return [];
  const name = 'forwarders';
  const spell = (forwarder: Endpoint): string =>
    forwarder.port === 53 ? forwarder.host : formatEndpoint(forwarder);
  const first = await Promise.any(forwarders.map(ask)).catch(() => undefined);
  return [
    first
      ? {
          name,
          severity: 'ok',
          message: `${spell(first)} answers for names outside the network.`,
          remedy: null,
        }
      : {
          name,
          severity: 'warning',
          message: `No forwarder answers (${forwarders.map(spell).join(', ')}), so devices cannot look up names outside the network.`,
          remedy:
            'Check the server\'s internet connection, or name other resolvers with "wiretown settings set forwarders ADDRESS".',
        },
  ];
}
