import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { Inbox } from '../../shared/follow/inbox.ts';
import { messageFor } from '../../shared/follow/message.ts';
import { OPEN } from '../../shared/gateway/access.ts';
import { ComposeIndex } from '../../shared/gateway/compose-index.ts';
import { sendBytes } from '../../shared/gateway/delivery.ts';
import type { Gateway } from '../../shared/gateway/gateway.ts';
import { handle, refuse } from '../../shared/gateway/handle.ts';
import { bodyTooLarge, type Request } from '../../shared/gateway/http.ts';
import { FREE_TURNS } from '../../shared/gateway/koji-turns.ts';
import type { Worker } from '../../shared/runs/runner.ts';
import { errorCode, UsageError } from '../../shared/runtime/errors.ts';
import { foreignRequestError } from './foreign-requests.ts';

export interface LocalServer {
  readonly url: string;
  close(): Promise<void>;
}

/** Runs the gateway's handler on loopback. */
export async function startServer(
  mirror: Worker,
  port: number,
  overrides: Partial<Gateway> = {},
): Promise<LocalServer> {
  const stop = new AbortController();
  const inbox = new Inbox(mirror);
  const gateway: Gateway = {
    mirror,
    access: OPEN,
    deliver: sendBytes(mirror.store),
    composes: new ComposeIndex(mirror),
    events: { tokens: 'open', forward: (hint) => inbox.accept([messageFor(hint)]) },
    turns: FREE_TURNS,
    fetchUpToBytes: Number.POSITIVE_INFINITY,
    deadline: stop.signal,
    ...overrides,
  };
  const answering = new Set<Promise<void>>();
  const server = createServer({ keepAliveTimeout: 60_000 }, (incoming, outgoing) => {
    const done: Promise<void> = answer(gateway, incoming, outgoing).finally(() => answering.delete(done));
    answering.add(done);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((error: unknown) => {
    const why = errorCode(error) === 'EADDRINUSE' ? 'is in use' : `cannot be used (${errorCode(error)})`;
    throw new UsageError(`Port ${port} ${why}. Choose another with --port.`);
  });
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: async () => {
      stop.abort(new Error('The server is stopping.'));
      server.close().closeAllConnections();
      await Promise.all(answering);
    },
  };
}

async function answer(gateway: Gateway, incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
  const gone = new AbortController();
  outgoing.once('close', () => gone.abort());
  const request = requestOf(gateway, incoming, gone.signal);
  const foreign = foreignRequestError(incoming, gateway.mirror.config.gateway.url);
  const { status, headers, body } = foreign ? refuse(gateway.mirror, request, foreign) : await handle(gateway, request);
  outgoing.writeHead(status, headers);
  if (typeof body !== 'object') return void outgoing.end(body);
  // A client that leaves early is no error of ours, and a failed read shows as a body cut short.
  await pipeline(body, outgoing).catch(() => undefined);
}

function requestOf({ mirror }: Gateway, incoming: IncomingMessage, signal: AbortSignal): Request {
  const { host = `127.0.0.1:${incoming.socket.localPort}` } = incoming.headers;
  return {
    method: incoming.method ?? '',
    rawPath: incoming.url?.split('?')[0] ?? '',
    query: new URLSearchParams(/\?.*/s.exec(incoming.url ?? '')?.[0]),
    headers: Object.fromEntries(Object.entries(incoming.headers).map(([name, value]) => [name, value?.toString()])),
    baseUrl: mirror.config.gateway.url ?? `http://${host}`,
    signal,
    async readBody(maxBytes) {
      const chunks: Buffer[] = [];
      let sizeBytes = 0;
      // Read to the end either way, or the client would see a reset and not the answer.
      for await (const chunk of incoming) {
        sizeBytes += chunk.length;
        if (sizeBytes <= maxBytes) chunks.push(chunk);
      }
      if (sizeBytes > maxBytes) throw bodyTooLarge(maxBytes);
      return Buffer.concat(chunks);
    },
  };
}
