import type { IncomingMessage } from 'node:http';
import { bodyTooLarge, type Request } from '../../shared/gateway/http.ts';
import { authorityOf } from './address.ts';

interface Setting {
  /** `gateway.url`. */
  readonly url: string | undefined;
  /** Whether the server was given --host. */
  readonly hosted: boolean;
  readonly signal: AbortSignal;
}

/** Node's request as the gateway's handler takes it. */
export function requestOf(incoming: IncomingMessage, { url, hosted, signal }: Setting): Request {
  const { localAddress = '127.0.0.1', localPort = 0, remoteAddress } = incoming.socket;
  const headers = Object.fromEntries(Object.entries(incoming.headers).map(([name, text]) => [name, text?.toString()]));
  // Anyone can send this header, and changes only the links in their own answer by it.
  const scheme = hosted && /^https\b/i.test(headers['x-forwarded-proto'] ?? '') ? 'https' : 'http';
  return {
    method: incoming.method ?? '',
    rawPath: incoming.url?.split('?')[0] ?? '',
    query: new URLSearchParams(/\?.*/s.exec(incoming.url ?? '')?.[0]),
    headers,
    baseUrl: url ?? `${scheme}://${headers.host ?? authorityOf(localAddress, localPort)}`,
    client: remoteAddress,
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
