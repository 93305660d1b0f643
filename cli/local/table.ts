import type { Dispatcher } from 'undici';
import { Agent } from '../../shared/koji/http/undici.ts';
import { Table } from '../../shared/storage/table.ts';
import { requestsThrough } from '../../shared/storage/table-requests.ts';
import type { HostFinder } from './table-host-finder.ts';
import { type Endpoint, MISDIRECTED, requestHeaders, TABLE_NAME, TOKEN_HEADER } from './table-protocol.ts';

/** Commands that end one after another can each take the host with them. */
const HOST_CHANGES = 20;
const SILENCE_MS = 60_000;

interface Reply {
  readonly status: number;
  readonly body: string;
}

/**
 * A local mirror's table. Requests follow it from one host to the next. They go as plain JSON, because loading the SDK
 * and signing with it would take more CPU than hashing the files does.
 */
export function openLocalTable(hosts: HostFinder): { table: Table; close(): Promise<void> } {
  const agent = new Agent({ connections: 64, headersTimeout: SILENCE_MS, bodyTimeout: SILENCE_MS });

  async function deliver(action: string, body: string): Promise<Reply> {
    for (let change = 1; ; change++) {
      const found = hosts.endpoint();
      const endpoint = await found.catch((error: unknown) => {
        hosts.forget(found);
        throw error;
      });
      try {
        const reply = await post(agent, endpoint, action, body);
        if (reply.status !== MISDIRECTED) return reply;
        throw new Error("The table's host keeps changing.");
      } catch (error) {
        if (change === HOST_CHANGES || agent.destroyed) throw error;
      }
      hosts.forget(found);
    }
  }

  const requests = requestsThrough(async (action, input) => {
    const reply = await deliver(action, JSON.stringify(input));
    if (reply.status !== 200) throw refusalOf(action, reply);
    return JSON.parse(reply.body);
  });
  return { table: new Table(requests, TABLE_NAME), close: () => agent.destroy() };
}

function post(agent: Dispatcher, { port, token }: Endpoint, action: string, body: string): Promise<Reply> {
  const headers = { ...requestHeaders(action), [TOKEN_HEADER]: token };
  const chunks: Buffer[] = [];
  let status = 0;
  return new Promise((resolve, reject) => {
    agent.dispatch(
      { origin: `http://127.0.0.1:${port}`, path: '/', method: 'POST', headers, body },
      {
        onRequestStart: () => {},
        onResponseStart: (_controller, code) => {
          status = code;
        },
        onResponseData: (_controller, chunk) => void chunks.push(chunk),
        onResponseEnd: () => resolve({ status, body: Buffer.concat(chunks).toString() }),
        onResponseError: (_controller, error) => reject(error),
      },
    );
  });
}

function refusalOf(action: string, { status, body }: Reply): Error {
  const name = /"__type":"[^"]*#(\w+)"/.exec(body)?.[1] ?? 'Error';
  return Object.assign(new Error(`The local table refused ${action} with status ${status}: ${body}`), { name });
}
