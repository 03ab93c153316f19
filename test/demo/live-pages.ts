import { join } from 'node:path';
import { createServer } from 'vite';
import { ROOT } from '../harness/lab.ts';

/** Serves a page from its source and reloads it at every edit. Its calls go on to `relay`, the demo's way in. */
export async function serveLive(page, relay, cacheDir) {
  const server = await createServer({
    configFile: false,
    root: join(ROOT, 'front'),
    cacheDir,
    logLevel: 'warn',
    // The relay checks that Host and Origin agree, so both are passed on as they came.
    server: {
      host: '127.0.0.1',
      cors: false,
      proxy: { '^/(api/|ca\\.)': { target: relay.replace('localhost', '127.0.0.1') } },
    },
  });
  await server.listen();
  return `http://localhost:${server.httpServer.address().port}/${page}/`;
}
