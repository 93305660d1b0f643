import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { createServer as createTlsServer, type TlsOptions } from 'node:tls';
import { inject, onTestFinished } from 'vitest';
import type { TestHub } from '../support/hub.ts';

/** Relays connections to a hub for one test, from the same port each time so that a synthesized stack can be reused. */
export async function kojiFront(hub: TestHub, tls?: TlsOptions) {
  const relay = (socket: Socket) => {
    const inner = connect({ host: '127.0.0.1', port: Number(new URL(hub.hub).port), noDelay: true });
    socket.pipe(inner).pipe(socket);
    inner.on('error', () => socket.destroy());
    socket.on('error', () => {}).on('close', () => inner.destroy());
  };
  const server = tls ? createTlsServer({ ...tls, noDelay: true }, relay) : createServer({ noDelay: true }, relay);
  const listen = (port: number) => once(server.listen(port, '127.0.0.1'), 'listening');
  await listen(inject('services').kojiPort).catch(() => listen(0));
  onTestFinished(() => void server.close());
  const via = (url: string) => `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}${new URL(url).pathname}`;
  return { hub: via(hub.hub), topurl: via(hub.topurl) };
}
