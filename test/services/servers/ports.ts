import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';

/** The first of some free ports in a row. They lie below those that the kernel hands out, so no client takes one. */
export async function freePorts(count: number) {
  for (;;) {
    const first = randomInt(20_000, 32_000);
    const free = await Promise.all(Array.from({ length: count }, (_, index) => isFree(first + index)));
    if (free.every(Boolean)) return first;
  }
}

function isFree(port: number) {
  return new Promise((resolve) => {
    const server = createServer().on('error', () => resolve(false));
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });
}
