/** What `ip` needs to list the interfaces for `othersNeedForwarding`. */
export const LIST_LINKS = ['-json', '-details', 'link', 'show'];

/**
 * Whether forwarding must stay on after our own interface has gone. Docker, virtual machines and other VPNs that
 * started after us found it on, and would not turn it on again.
 */
export function othersNeedForwarding(listing: string): boolean {
  const links = JSON.parse(listing) as { linkinfo?: { info_kind?: string } }[];
  return links.some(({ linkinfo }) => ['bridge', 'tun', 'wireguard'].includes(linkinfo?.info_kind ?? ''));
}
