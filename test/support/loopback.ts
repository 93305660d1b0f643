import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { onTestFinished } from 'vitest';
import { KojiClient } from '../../shared/koji/client.ts';

export const pem = (name) => readFileSync(new URL(`../fixtures/tls/${name}`, import.meta.url), 'utf8');

/** A server that lasts for one test. `answer(response, request, index)` runs once the request's body has arrived. */
export async function serve(answer, tlsOptions = undefined) {
  const requests = [];
  const sockets = [];
  const listener = async (request, response) => {
    const body = await request.toArray().catch(() => undefined);
    if (!body) return;
    request.body = Buffer.concat(body);
    answer(response, request, requests.push(request) - 1);
  };
  const server = tlsOptions
    ? createTlsServer({ cert: pem('server.crt'), key: pem('server.key'), ...tlsOptions }, listener)
    : createServer(listener);
  server.on('connection', (socket) => sockets.push(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const stop = () => {
    for (const socket of sockets) socket.destroy();
    return new Promise((resolve) => server.close(resolve));
  };
  onTestFinished(stop);
  const { port } = server.address();
  return { server, port, url: `${tlsOptions ? 'https' : 'http'}://127.0.0.1:${port}`, requests, sockets, stop };
}

/** A client that lasts for one test, retries at once and sees none of the machine's proxies. */
export function clientOf(url, options = {}) {
  const client = new KojiClient({
    hub: `${url}/kojihub`,
    topurl: `${url}/files`,
    maxConnections: 4,
    attempts: 4,
    retryBaseMs: 1,
    env: {},
    ...options,
  });
  onTestFinished(() => client.close());
  return client;
}

export async function bytesOf(chunks) {
  const all = [];
  for await (const chunk of chunks) all.push(chunk);
  return Buffer.concat(all);
}

export function failureOf(promise) {
  return promise.then(
    () => Promise.reject(new Error('It did not fail.')),
    (error) => error,
  );
}
