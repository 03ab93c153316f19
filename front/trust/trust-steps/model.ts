import type { Trust } from '../../../lib/network/certificates/trust.ts';
import { PLATFORMS, visitorPlatform } from '../../shared/kit/platform.ts';

export default class TrustSteps {
  readonly trust: Trust;
  readonly guides: { id: string; title: string; open: boolean }[];
  readonly commands: Record<string, string>;

  constructor({ trust }: { trust: Trust }) {
    const mine = [visitorPlatform(), ...(/Firefox/.test(navigator.userAgent) ? ['firefox'] : [])];
    const file = `${trust.tld}-ca.crt`;
    this.trust = trust;
    this.guides = Object.entries({ ...PLATFORMS, firefox: 'Firefox' })
      .map(([id, title]) => ({ id, title, open: mine.includes(id) }))
      .sort((a, b) => Number(b.open) - Number(a.open));
    this.commands = {
      nss: `certutil -d sql:$HOME/.pki/nssdb -A -t C,, -n ${trust.tld} -i ${file}`,
      debian: `sudo cp ${file} /usr/local/share/ca-certificates/ && sudo update-ca-certificates`,
      fedora: `sudo trust anchor ${file}`,
    };
  }
}
