import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { type AddressInfo, Server as NetServer } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { Inbox } from '../../shared/follow/inbox.ts';
import { messageFor } from '../../shared/follow/message.ts';
import { type Access, OPEN } from '../../shared/gateway/access.ts';
import { ComposeIndex } from '../../shared/gateway/compose-index.ts';
import { sendBytes } from '../../shared/gateway/delivery.ts';
import type { Gateway } from '../../shared/gateway/gateway.ts';
import { handle, refuse } from '../../shared/gateway/handle.ts';
import type { Request, Response } from '../../shared/gateway/http.ts';
import { FREE_TURNS } from '../../shared/gateway/koji-turns.ts';
import type { Worker } from '../../shared/runs/runner.ts';
import { messageOf } from '../../shared/runtime/errors.ts';
import { untilAborted } from '../interrupt.ts';
import { authorityOf, listenError } from '../server/address.ts';
import type { Guards } from '../server/guards.ts';
import { requestOf } from '../server/request.ts';
import { foreignRequestError } from './foreign-requests.ts';

/** Longer than proxies keep an idle connection, or one would send a request just as it is closed, and answer 502. */
const KEEP_ALIVE_MS = 130_000;
/** A client that takes no bytes for this long is dropped, since it holds a file open. */
const STALLED_MS = 5 * 60_000;

export interface LocalServer {
  readonly url: string;
  /** Takes no more connections, and gives the requests under way this long to finish. */
  drain(graceMs: number): Promise<void>;
  close(): Promise<void>;
}

export interface Monitoring {
  /** Undefined for a request that is the gateway's. */
  route(access: Access, request: Request): Promise<Response> | undefined;
  answered(status: number): void;
}

interface Serving {
  /** An address comes only with guards. @default 127.0.0.1, and no token is asked for */
  readonly hosted?: (Guards & { readonly host: string }) | undefined;
  readonly monitoring?: Monitoring;
}

/** Runs the gateway's handler. */
export async function startServer(
  mirror: Worker,
  port: number,
  overrides: Partial<Gateway> = {},
  serving: Serving = {},
): Promise<LocalServer> {
  const { host = '127.0.0.1', access = OPEN, eventTokens = 'open' } = serving.hosted ?? {};
  const stop = new AbortController();
  const inbox = new Inbox(mirror);
  const gateway: Gateway = {
    mirror,
    access,
    deliver: sendBytes(mirror.store),
    composes: new ComposeIndex(mirror),
    events: { tokens: eventTokens, forward: (hint) => inbox.accept([messageFor(hint)]) },
    turns: FREE_TURNS,
    fetchUpToBytes: Number.POSITIVE_INFINITY,
    deadline: stop.signal,
    ...overrides,
  };
  const logError = (error: unknown): void => mirror.telemetry.log('error', messageOf(error));
  const answering = new Set<Promise<void>>();
  const server = createServer({ keepAliveTimeout: KEEP_ALIVE_MS }, (incoming, outgoing) => {
    if (!server.listening) outgoing.setHeader('connection', 'close');
    const done: Promise<void> = answer(gateway, serving, incoming, outgoing)
      .catch((error: unknown) => {
        logError(error);
        outgoing.destroy();
      })
      .finally(() => answering.delete(done));
    answering.add(done);
  });
  await once(server.listen(port, host), 'listening').catch((error: unknown) => {
    throw listenError(error, host, port);
  });
  // Such as having no file descriptor left for a new connection, which must not end those that there are.
  server.on('error', logError);
  const allAnswered = async (): Promise<void> => {
    while (answering.size > 0) await Promise.all(answering);
  };
  const bound = server.address() as AddressInfo;
  return {
    url: `http://${authorityOf(bound.address, bound.port)}`,
    drain: async (graceMs) => {
      // The HTTP server's own `close` takes a response whose last bytes are still queued for idle, and drops it.
      NetServer.prototype.close.call(server);
      if (graceMs === 0 || answering.size === 0) return;
      mirror.telemetry.log('info', 'Stopping when the requests under way have finished', { requests: answering.size });
      await within(graceMs, allAnswered());
      if (answering.size > 0) mirror.telemetry.log('warn', 'Cutting requests short', { requests: answering.size });
    },
    close: async () => {
      stop.abort(new Error('The server is stopping.'));
      server.close().closeAllConnections();
      await allAnswered();
    },
  };
}

function within(ms: number, work: Promise<void>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms);
    work.then(resolve).finally(() => clearTimeout(timer));
  });
}

/** Resolves when the last byte has been sent, or the client has left. */
async function answer(
  gateway: Gateway,
  serving: Serving,
  incoming: IncomingMessage,
  outgoing: ServerResponse,
): Promise<void> {
  if (!(await getsItsTurn(incoming, outgoing))) return;
  const gone = new AbortController();
  outgoing.once('close', () => gone.abort());
  const { url } = gateway.mirror.config.gateway;
  const request = requestOf(incoming, { url, hosted: serving.hosted !== undefined, signal: gone.signal });
  const { status, headers, body } = await respond(gateway, serving, incoming, request);
  serving.monitoring?.answered(status);
  outgoing.writeHead(status, headers);
  if (serving.hosted) outgoing.setTimeout(STALLED_MS);
  // A client that leaves early is no error of ours, and a failed read shows as a body cut short.
  if (typeof body === 'object') await pipeline(body, outgoing).catch(() => undefined);
  else outgoing.end(body);
  await untilAborted(gone.signal);
}

/** A request that was sent behind another waits for the connection. Node does not tell its response if that closes. */
function getsItsTurn({ socket }: IncomingMessage, outgoing: ServerResponse): Promise<boolean> | boolean {
  if (outgoing.socket) return true;
  return new Promise((resolve) => {
    const giveUp = (): void => resolve(false);
    socket.setMaxListeners(0).once('close', giveUp);
    outgoing.once('socket', () => {
      socket.off('close', giveUp);
      resolve(true);
    });
  });
}

async function respond(
  gateway: Gateway,
  { hosted, monitoring }: Serving,
  incoming: IncomingMessage,
  request: Request,
): Promise<Response> {
  const { mirror, access } = gateway;
  try {
    const foreign = foreignRequestError(incoming, mirror.config.gateway.url, hosted !== undefined);
    if (foreign) throw foreign;
    return await (monitoring?.route(access, request) ?? handle(gateway, request));
  } catch (error) {
    // The handler logs its own requests. A probe that succeeds is not worth a line.
    const refusal = refuse(mirror, request, error);
    const { method, rawPath: path, client } = request;
    if (hosted) mirror.telemetry.log('info', 'Request', { client, method, path, status: refusal.status });
    return refusal;
  }
}
