// undici's index also loads fetch, WebSocket, caches and mocks, which would double its share of every start-up.
import type * as Undici from 'undici';
// @ts-expect-error Only the index has types.
import tunnel from 'undici/lib/api/api-connect.js';
// @ts-expect-error As above.
import connect from 'undici/lib/core/connect.js';
// @ts-expect-error As above.
import agent from 'undici/lib/dispatcher/agent.js';
// @ts-expect-error As above.
import pool from 'undici/lib/dispatcher/pool.js';
// @ts-expect-error As above.
import proxyAgent from 'undici/lib/dispatcher/proxy-agent.js';

// The index gives every dispatcher this method, and ProxyAgent opens its tunnels with it.
pool.prototype.connect ??= tunnel;

export const buildConnector: typeof Undici.buildConnector = connect;
export const Agent: typeof Undici.Agent = agent;
export const Pool: typeof Undici.Pool = pool;
export const ProxyAgent: typeof Undici.ProxyAgent = proxyAgent;
