import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { posix } from 'node:path';
import { text } from 'node:stream/consumers';
import { decodeCall } from '../../shared/koji/xmlrpc/decode.ts';
import { type Call, reply, sampleMethods } from './dispatch.ts';
import type { Method } from './method.ts';
import { type Koji, loadRows } from './rows.ts';
import { sendFile } from './send-file.ts';
import { loadVolume } from './volume.ts';

const HUB = '/kojihub';
const TOPURL = '/kojifiles';
/** Koji's `MaxRequestLength`. */
const MOST_REQUEST_BYTES = 4 * 1024 * 1024;

export type SampleRequest = { kind: 'hub'; call: Call } | { kind: 'file'; path: string };

export interface SampleHubOptions {
  /** @default the sample's rows and volume */
  readonly koji?: Koji;
  /** @default those of Koji 1.35.3 */
  readonly methods?: Map<string, Method>;
  /** @default any free one */
  readonly port?: number;
  /** Sees each request first, as a proxy would. Resolves to true if it has answered. */
  readonly front?: (request: SampleRequest, req: IncomingMessage, res: ServerResponse) => Promise<boolean>;
}

export interface SampleHub {
  readonly hub: string;
  readonly topurl: string;
  readonly server: Server;
  close(): Promise<void>;
}

/** Serves a read-only Koji, hub and files, on loopback. */
export async function startSampleHub(options: SampleHubOptions = {}): Promise<SampleHub> {
  const { koji = { ...loadRows(), files: loadVolume() }, methods = sampleMethods(), port = 0, front } = options;

  async function answer(req: IncomingMessage, res: ServerResponse): Promise<void> {
    const request = await readRequest(req);
    if (request && (await front?.(request, req, res))) return;
    const bytes = request?.kind === 'file' && koji.files.get(request.path);
    if (request?.kind === 'hub') send(res, 200, 'text/xml', reply(koji, methods, request.call));
    else if (bytes) sendFile(req, res, bytes);
    else send(res, 404, 'text/html', '<h1>Not Found</h1>');
  }

  // A client that reuses a connection just as the server drops it would see an error that Koji did not cause.
  const server = createServer({ keepAliveTimeout: 0 }, (req, res) => {
    answer(req, res).catch((error) => (res.headersSent ? res.destroy() : send(res, 400, 'text/plain', String(error))));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return {
    hub: origin + HUB,
    topurl: origin + TOPURL,
    server,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}

async function readRequest(req: IncomingMessage): Promise<SampleRequest | undefined> {
  const path = decodeURIComponent((req.url ?? '').replace(/\?.*/, '')).replace(/\/+/g, '/');
  if (req.method === 'POST' && (path === HUB || path.startsWith(`${HUB}/`))) {
    const body = await text(req);
    if (Buffer.byteLength(body) > MOST_REQUEST_BYTES) throw new Error('Request too long');
    return { kind: 'hub', call: decodeCall(body) };
  }
  const reads = req.method === 'GET' || req.method === 'HEAD';
  // getBuildLogs gives paths with a "." segment.
  return reads && path.startsWith(`${TOPURL}/`)
    ? { kind: 'file', path: posix.normalize(path.slice(TOPURL.length + 1)) }
    : undefined;
}

function send(res: ServerResponse, status: number, contentType: string, body: string): void {
  res.setHeader('content-length', Buffer.byteLength(body));
  res.writeHead(status, { 'content-type': contentType }).end(body);
}
