import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import * as z from 'zod';
import { kwargs } from '../../../shared/koji/client.ts';
import { KojiFault, KojiUnavailable } from '../../../shared/koji/errors.ts';
import { decodeCall } from '../../../shared/koji/xmlrpc/decode.ts';
import { encodeFault, encodeResponse } from '../../../shared/koji/xmlrpc/encode.ts';
import { clientOf, failureOf, serve } from '../../support/loopback.ts';

const recorded = (name) => readFileSync(new URL(`../../fixtures/koji-sample/calls/${name}.xml`, import.meta.url));
const ROWS = encodeResponse([{ id: 1 }, { id: 2 }]);
const GZIP = { 'content-encoding': 'gzip' };
const list = (client, options = {}) => client.call('listTags', [], z.unknown(), options);

describe('call', () => {
  test('posts the call with its keyword arguments and returns what the schema makes of the reply', async () => {
    const hub = await serve((response) => response.end(encodeResponse({ id: 7, name: 'demo1' })));
    const tag = await clientOf(hub.url).call('getTag', ['demo1', kwargs({ event: 3 })], z.object({ id: z.number() }));
    expect(tag).toEqual({ id: 7 });
    expect(hub.requests[0]).toMatchObject({ method: 'POST', url: '/kojihub', headers: { 'content-type': 'text/xml' } });
    expect(decodeCall(hub.requests[0].body)).toEqual({
      method: 'getTag',
      params: ['demo1', { event: 3, __starstar: true }],
    });
  });

  test('a reply that misses the schema names the method and the field', async () => {
    const hub = await serve((response) => response.end(encodeResponse([{ id: 1 }, { id: 2n ** 60n }])));
    const call = clientOf(hub.url).call('listTags', [], z.array(z.object({ id: z.number() })));
    await expect(call).rejects.toThrow(/reply to listTags \(reply\[1\]\.id: .*expected number/);
  });

  test('a fault is an answer, and is not retried', async () => {
    const hub = await serve((response) => response.end(recorded('fault-unknown-tag.response')));
    await expect(list(clientOf(hub.url))).rejects.toThrow(KojiFault);
    expect(hub.requests).toHaveLength(1);
  });

  test('reads a long gzip reply', async () => {
    const rows = Array.from({ length: 20_000 }, (_, id) => ({ id }));
    const hub = await serve((response) => response.writeHead(200, GZIP).end(gzipSync(encodeResponse(rows))));
    expect(await list(clientOf(hub.url), { onItem: (_, row) => row.id })).toEqual(rows.map((row) => row.id));
    expect(hub.requests[0].headers['accept-encoding']).toBe('gzip');
  });

  test.each([{}, GZIP])('an error from onItem comes out as it is, without a retry (%j)', async (headers) => {
    const hub = await serve((response) =>
      response.writeHead(200, headers).end(headers === GZIP ? gzipSync(ROWS) : ROWS),
    );
    const onItem = () => {
      throw new RangeError('bad row');
    };
    await expect(list(clientOf(hub.url), { onItem })).rejects.toThrow(RangeError);
    expect(hub.requests).toHaveLength(1);
  });

  const cut = (headers, body) => (response) => response.writeHead(200, headers).write(body, () => response.destroy());
  describe.each([
    ['502', (response) => response.writeHead(502).end('<html>'), 'HTTP 502 Bad Gateway', 4],
    ['429', (response) => response.writeHead(429).end(), 'HTTP 429', 4],
    ['an offline hub', (response) => response.end(encodeFault(1014, 'upgrade')), 'offline: upgrade', 4],
    ['a dropped connection', (response) => response.destroy(), 'closed early', 4],
    ['a cut reply', cut({}, ROWS.slice(0, -60)), 'truncated', 4],
    ['a cut gzip reply', cut(GZIP, gzipSync(ROWS).subarray(0, 60)), 'truncated', 4],
    ['half a reply', (response) => response.end(ROWS.slice(0, -60)), 'truncated', 4],
    ['an empty reply', (response) => response.end(), 'empty', 4],
    ['damaged gzip', (response) => response.writeHead(200, GZIP).end(ROWS), 'gzip', 4],
    ['HTML with 200', (response) => response.end('<!doctype html><p>Are you human?'), 'HTML page', 3],
    ['JSON', (response) => response.end('{"ok": true}'), 'not XML-RPC', 3],
  ])('%s', (_, fail, cause, attempts) => {
    test('is retried from a clean start', async () => {
      const hub = await serve((response, _, index) => (index < 2 ? fail(response) : response.end(ROWS)));
      expect(await list(clientOf(hub.url), { onItem: (_, row) => row.id })).toEqual([1, 2]);
    });

    test('ends, if it lasts, in an error with the address and the cause', async () => {
      const hub = await serve(fail);
      const error = await failureOf(list(clientOf(hub.url)));
      expect(error).toBeInstanceOf(KojiUnavailable);
      expect(error.retryable).toBe(true);
      expect(error.message).toContain(`listTags on the Koji hub ${hub.url}/kojihub`);
      expect(error.message).toContain(cause);
      expect(hub.requests).toHaveLength(attempts);
    });
  });

  test.each([
    ['403', (response) => response.writeHead(403).end(), 'HTTP 403'],
    ['404', (response) => response.writeHead(404).end(), 'HTTP 404'],
    [
      'a redirect',
      (response) => response.writeHead(301, { location: '/new?k=1' }).end(),
      /redirects to http.*\/new\. /,
    ],
    [
      'a reply over a limit',
      (response) => response.end(`<methodResponse><params><param>${'<value><array><data>'.repeat(999)}`),
      'limit of 200',
    ],
  ])('%s fails on the first try', async (_, fail, cause) => {
    const hub = await serve(fail);
    const error = await failureOf(list(clientOf(hub.url)));
    expect(error).toMatchObject({ name: 'KojiUnavailable', retryable: false, message: expect.stringMatching(cause) });
    expect(hub.requests).toHaveLength(1);
  });

  test('a silent hub is asked only twice', async () => {
    const hub = await serve(() => {});
    await expect(list(clientOf(hub.url, { hubTimeoutMs: 50 }))).rejects.toThrow('nothing for 0.05 s (2 attempts)');
  });

  test('waits as Retry-After asks, until aborted', async () => {
    const hub = await serve((response) => response.writeHead(503, { 'retry-after': '600' }).end());
    const stop = new AbortController();
    const failure = failureOf(list(clientOf(hub.url), { signal: stop.signal }));
    await vi.waitUntil(() => hub.requests.length > 0, 30_000);
    await sleep(100);
    stop.abort('stop');
    expect(await failure).toBe('stop');
    expect(hub.requests).toHaveLength(1);
  });

  test('an abort in the middle of a gzip reply gives its reason', async () => {
    const hub = await serve((response) => response.writeHead(200, GZIP).write(gzipSync(ROWS).subarray(0, -8)));
    const stop = new AbortController();
    const onItem = () => stop.abort('stop');
    expect(await failureOf(list(clientOf(hub.url), { signal: stop.signal, onItem }))).toBe('stop');
  });
});

describe('multiCall', () => {
  const echoes = (count) => Array.from({ length: count }, (_, n) => ({ method: 'echo', params: [n] }));
  const batchOf = (request) => decodeCall(request.body).params[0];

  test('sends what Koji recorded, and puts each fault in its place', async () => {
    const hub = await serve((response) => response.end(recorded('multiCall-with-a-fault.response')));
    const sent = decodeCall(recorded('multiCall-with-a-fault.request'));
    const calls = sent.params[0].map(({ methodName, params }) => ({ method: methodName, params }));
    const results = await clientOf(hub.url).multiCall(calls, z.unknown());
    expect(decodeCall(hub.requests[0].body)).toEqual(sent);
    expect(results.map((result) => result instanceof KojiFault)).toEqual([false, true, false]);
  });

  test('keeps the order over batches that finish out of order, four at a time', async () => {
    const held = [];
    let peak = 0;
    const hub = await serve(async (response, request) => {
      peak = Math.max(
        peak,
        held.push(() => response.end(encodeResponse(batchOf(request).map((call) => [call.params])))),
      );
      if (held.length < 4) return;
      await sleep(20);
      for (const answer of held.splice(0).reverse()) answer();
    });
    const client = clientOf(hub.url, { maxConnections: 16 });
    const results = await client.multiCall(echoes(23), z.array(z.number()), { batchSize: 3 });
    expect(results).toEqual(echoes(23).map((call) => call.params));
    expect([hub.requests.length, peak]).toEqual([8, 4]);
  });

  test('asks nothing for an empty list', async () => {
    const hub = await serve((response) => response.end(encodeResponse([])));
    expect(await clientOf(hub.url).multiCall([], z.unknown())).toEqual([]);
    expect(hub.requests).toEqual([]);
  });

  test('repeats a batch during which the hub went offline', async () => {
    const offline = { faultCode: 1014, faultString: 'database outage' };
    const hub = await serve((response, _, index) => response.end(encodeResponse([[0], index ? [1] : offline])));
    expect(await clientOf(hub.url).multiCall(echoes(2), z.number())).toEqual([0, 1]);
  });

  test.each([
    [[[0]], '1 results for 2 calls'],
    [null, 'no list of results'],
    [[[0], []], 'entry 1 of the multiCall is neither'],
    [[[0], ['1']], 'reply to echo (reply: '],
  ])('refuses the reply %j', async (reply, problem) => {
    const hub = await serve((response) => response.end(encodeResponse(reply)));
    await expect(clientOf(hub.url).multiCall(echoes(2), z.number())).rejects.toThrow(problem);
  });

  test('one failed batch stops the others', async () => {
    const hub = await serve((response, _, index) => index === 3 && response.writeHead(403).end());
    await expect(clientOf(hub.url).multiCall(echoes(50), z.number(), { batchSize: 1 })).rejects.toThrow('403');
    await vi.waitUntil(() => hub.requests.slice(0, 3).every((request) => request.socket.destroyed), 30_000);
    expect(hub.requests).toHaveLength(4);
  });
});
