// Programs that an untidy host runs beside Wiretown.
import { until } from './lab.ts';
import { startProber } from './prober.ts';

/** Debian's nginx as most hosts have it: on ports 80 and 443 of every address. It answers "theirs". */
export async function runWebServer(host) {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path /run;`,
  );
  const listen = ['80', '[::]:80', '443', '[::]:443'].map((at) => `listen ${at};`);
  const config = host.write(
    'theirs.conf',
    `pid /run/theirs-nginx.pid; error_log stderr; events {} http { access_log off; ${temporary.join('')} server { ${listen.join('')} return 200 theirs; } }`,
  );
  await host.run('bash', '-c', 'nginx -c "$0" >nginx.log 2>&1 || { cat nginx.log >&2; exit 1; }', config);
}

/** dnsmasq on port 53 of every address. It answers 203.0.113.53 for every name. Returns how to stop it. */
export async function runResolver(host) {
  await host.run(
    'dnsmasq',
    '--conf-file=',
    '--no-resolv',
    '--address=/#/203.0.113.53',
    '--pid-file=/run/dnsmasq.pid',
  );
  return async () => {
    await host.run('bash', '-c', 'kill $(cat /run/dnsmasq.pid)');
    await until('the end of dnsmasq', async () => !(await host.run('ss', '-Hlun', 'sport = :53')));
  };
}

/** Gives a host an /etc of its own, for programs that keep their state there. */
export async function privateEtc(host) {
  await host.run(
    'bash',
    '-ec',
    `[ ! -d /run/etc ] || exit 0
     mkdir /run/etc /run/etc-work
     mount -t overlay overlay -o lowerdir=/etc,upperdir=/run/etc,workdir=/run/etc-work /etc
     rm -f /etc/resolv.conf; : >/etc/resolv.conf`,
  );
}

/** The real ufw, with its defaults. */
export async function runUfw(host) {
  await privateEtc(host);
  await host.run('ufw', '--force', 'enable');
}

/** The real firewalld, on a D-Bus of the host's own. */
export async function runFirewalld(host) {
  await privateEtc(host);
  await host.run('mkdir', '/run/dbus');
  host.spawn(['dbus-daemon', '--system', '--nofork', '--nopidfile', '--nosyslog']);
  await until('D-Bus', () => host.succeeds('test', '-S', '/run/dbus/system_bus_socket'));
  host.spawn(['firewalld', '--nofork', '--nopid', '--log-target', 'console']);
  await until('firewalld', () => host.succeeds('firewall-cmd', '--state'), 60_000);
}

/** The host's port that `runContainer` publishes, for TCP and UDP. It leads to the container's echo on port 7000. */
export const PUBLISHED_PORT = 9000;

/**
 * A container behind the bridge docker0, with the NAT rules that Docker makes for `-p 9000:7000`, in both families.
 * `probe` makes connections from it. `publish` puts the rules back after a flush or a reboot, and can be repeated.
 */
export async function runContainer(host) {
  const [bridge, container] = await Promise.all([
    host.lab.bridge(`${host.name}-docker`),
    host.lab.bare(`${host.name}-container`),
  ]);
  const [ipv4, ipv6, gateway4, gateway6] = ['172.17.0.2', '2001:db8:d::2', '172.17.0.1', '2001:db8:d::1'];
  await host.plugInto(bridge, 'docker0', `${gateway4}/16`, `${gateway6}/64`);
  await container.plugInto(bridge, 'eth0', `${ipv4}/16`, `${ipv6}/64`);
  for (const gateway of [gateway4, gateway6])
    await container.run('ip', 'route', 'add', 'default', 'via', gateway);

  const script = `
    ensure() { $program -t nat -C "$@" 2>/dev/null || $program -t nat -A "$@"; }
    $program -t nat -N DOCKER 2>/dev/null || true
    for chain in PREROUTING OUTPUT; do ensure $chain -m addrtype --dst-type LOCAL -j DOCKER; done
    ensure POSTROUTING -s $subnet ! -o docker0 -j MASQUERADE
    for protocol in tcp udp; do
      ensure DOCKER ! -i docker0 -p $protocol --dport ${PUBLISHED_PORT} -j DNAT --to-destination "$target"
    done`;
  async function publish() {
    for (const variables of [
      ['program=iptables-nft', `subnet=${gateway4}/16`, `target=${ipv4}:7000`],
      ['program=ip6tables-nft', `subnet=${gateway6}/64`, `target=[${ipv6}]:7000`],
    ])
      await host.run('env', ...variables, 'bash', '-ec', script);
  }
  await publish();
  return { host: container, ipv4, ipv6, gateway4, gateway6, publish, probe: await startProber(container) };
}
