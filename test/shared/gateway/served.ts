import { request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { startServer } from '../../../cli/local/server.ts';
import type { Gateway } from '../../../shared/gateway/gateway.ts';
import type { Worker } from '../../../shared/runs/runner.ts';
import { type LocalOptions, startLocal } from '../../support/local.ts';

export const DAY_MS = 86_400_000;
export const BROWSER = { accept: 'text/html', 'user-agent': 'Mozilla/5.0' };

interface RequestOptions {
  method?: string;
  headers?: Record<string, string>;
  body?: string;
  signal?: AbortSignal;
}

/** A gateway that lasts for one test. Its client sends a path as it is, where `fetch` would tidy it. */
export async function serve(mirror: Worker, overrides: Partial<Gateway> = {}) {
  const { url, close } = await startServer(mirror, 0, overrides);
  onTestFinished(close);
  const ask = (path: string, { body, ...options }: RequestOptions = {}) =>
    new Promise((resolve, reject) => {
      const sent = request(url, { path, agent: false, ...options }, (reply) => {
        const { statusCode: status, headers } = reply;
        buffer(reply).then((bytes) => resolve({ status, headers, bytes, text: bytes.toString() }), reject);
      });
      sent.on('error', reject).end(body);
    });
  return { url, ask, get: (path: string, options?: RequestOptions) => ask(`/koji/${path}`, options) };
}

export async function startGateway(options: LocalOptions = {}, overrides: Partial<Gateway> = {}) {
  const local = await startLocal(options);
  const upstreamRequests = () => local.hub.requests.length + local.hub.downloads.length;
  return { ...local, ...(await serve(local.mirror, overrides)), upstreamRequests };
}

/** Asks as a browser does. `words` is what a person would read. */
export function viewer(ask) {
  return async (path: string, token?: string) => {
    const reply = await ask(path, {
      headers: { ...BROWSER, ...(token && { authorization: `Bearer ${token}` }) },
    });
    const words = reply.text
      .replace(/<(style|script)\b.*?<\/\1>|<[^>]*>/gs, ' ')
      .replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code))
      .replace(/\s+/g, ' ');
    return { ...reply, words };
  };
}
