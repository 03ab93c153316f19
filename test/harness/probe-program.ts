// Runs on a lab host. It echoes on a few TCP and UDP ports, and makes the connections that its standard input asks for.
import { execFile } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { connect, createServer } from 'node:net';
import { networkInterfaces } from 'node:os';
import { offer } from './remote.ts';

// A UDP socket on every address answers from whichever the route suggests, so each address has a socket of its own too.
const addresses = Object.values(networkInterfaces())
  .flat()
  .flatMap(({ address, scopeid }) => (scopeid ? [] : address));

for (const port of process.argv.slice(2).map(Number)) {
  createServer((socket) => socket.on('error', () => {}).pipe(socket)).listen(port);
  for (const address of new Set(['::', ...addresses])) {
    const udp = createSocket({ type: address.includes(':') ? 'udp6' : 'udp4', reuseAddr: true });
    udp.on('message', (message, from) => udp.send(message, from.port, from.address, () => {}));
    udp.bind(port, address);
  }
}

const held = new Map();

const ping = ({ address, wait }) =>
  new Promise((resolve) =>
    execFile('ping', ['-nq', '-c', '1', '-W', `${wait / 1000}`, address], (error) => resolve(!error)),
  );

/** Sends a byte, and says whether it came back. A held TCP connection is used again. */
function echo({ address, port, protocol, hold, wait }) {
  return new Promise((resolve) => {
    const udp = protocol === 'udp' && createSocket(address.includes(':') ? 'udp6' : 'udp4');
    const socket = udp || held.get(hold) || connect(port, address);
    if (hold) held.set(hold, socket);
    const timer = setTimeout(() => finish(false), wait);
    let done = false;
    function finish(answered) {
      if (done) return;
      done = true;
      clearTimeout(timer);
      if (udp) udp.close();
      else if (!hold) socket.destroy();
      resolve(answered);
    }
    socket.on('error', () => finish(false)).once(udp ? 'message' : 'data', () => finish(true));
    if (udp) udp.send('x', port, address);
    else socket.write('x');
  });
}

await offer({
  echo: (targets) => Promise.all(targets.map((target) => (target.protocol === 'icmp' ? ping : echo)(target))),
});
