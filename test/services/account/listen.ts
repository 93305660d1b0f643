import { once } from 'node:events';
import { createServer } from 'node:http';

/** A loopback server with no listener yet: the stack cannot be resolved until its addresses are known. */
export async function listen() {
  const server = createServer({ keepAliveTimeout: 0, requestTimeout: 0 });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    server,
    url: `http://127.0.0.1:${server.address().port}`,
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}
