/** Ready-to-paste set-ups for a device. The lab runs these very lines, except that of lego 5, which Debian 12 does not have. */
export function acmeRecipes(
  server: string,
  domain: string,
): Record<'trust' | 'certbot' | 'nginx' | 'lego4' | 'lego5' | 'caddy', string> {
  const directory = `https://${server}/acme/directory`;
  const live = `/etc/letsencrypt/live/${domain}`;
  const lego = `--server ${directory} --accept-tos --email root@${domain} --http -d ${domain} -d '*.${domain}'`;
  return {
    trust: `curl -fsS -o /usr/local/share/ca-certificates/wiretown.crt http://${server}/ca.crt && update-ca-certificates`,
    // certbot and lego insist on a way to answer challenges. They are given none to answer, so neither opens a port.
    certbot: `certbot certonly --standalone --non-interactive --agree-tos --register-unsafely-without-email --server ${directory} -d ${domain} -d '*.${domain}'`,
    nginx: `server {\n  listen 443 ssl;\n  listen [::]:443 ssl;\n  server_name .${domain};\n  ssl_certificate ${live}/fullchain.pem;\n  ssl_certificate_key ${live}/privkey.pem;\n}`,
    lego4: `lego ${lego} run`,
    lego5: `lego run ${lego}`,
    caddy: `${domain}, *.${domain} {\n\ttls {\n\t\tca ${directory}\n\t}\n\trespond "Hello"\n}`,
  };
}
