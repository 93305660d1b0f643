import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { redirect } from '../../../shared/gateway/http.ts';
import { getRecord, kojiKey, recordKey } from '../../../shared/mirror/records.ts';
import { sha256 } from '../../support/cli.ts';
import { DAY_MS, serve, startGateway } from './served.ts';

const NVRA = 'hello-1.1-1.demo1.x86_64';
const PATH = `packages/hello/1.1/1.demo1/data/signed/2c1b0137/x86_64/${NVRA}.rpm`;

async function withStoredFile(overrides?) {
  const gateway = await startGateway({}, overrides);
  const { hub, get, mirror } = gateway;
  const { bytes } = await get(PATH);
  hub.requests.length = hub.downloads.length = 0;
  const signAgain = () => {
    hub.deleteSignature(NVRA, '2c1b0137');
    return hub.sign(NVRA, '2c1b0137');
  };
  return { ...gateway, bytes, signAgain, record: () => getRecord(mirror.table, kojiKey(PATH)) };
}

test('HEAD, Range and ETag follow HTTP, with no request to Koji', async () => {
  const { get, bytes, upstreamRequests } = await withStoredFile();
  const [size, etag] = [bytes.length, `"${sha256(bytes)}"`];
  expect(await get(PATH, { method: 'HEAD' })).toMatchObject({
    status: 200,
    text: '',
    headers: { etag, 'content-length': String(size), 'content-type': 'application/x-rpm' },
  });
  for (const [headers, status, body, span] of [
    [{ range: 'bytes=0-0' }, 206, bytes.subarray(0, 1), `bytes 0-0/${size}`],
    [{ range: 'bytes=100-' }, 206, bytes.subarray(100), `bytes 100-${size - 1}/${size}`],
    [{ range: 'bytes=-10' }, 206, bytes.subarray(-10), `bytes ${size - 10}-${size - 1}/${size}`],
    [{ range: 'bytes=5-99999999', 'if-range': etag }, 206, bytes.subarray(5), `bytes 5-${size - 1}/${size}`],
    [{ range: 'bytes=5-9', 'if-range': '"other"' }, 200, bytes],
    [{ range: 'bytes=9-5' }, 200, bytes],
    [{ range: 'bytes=0-1,5-6' }, 200, bytes],
    [{ range: `bytes=${size}-` }, 416, undefined, `bytes */${size}`],
    [{ range: 'bytes=-0' }, 416, undefined, `bytes */${size}`],
    [{ 'if-none-match': `"other", W/${etag}` }, 304, Buffer.alloc(0)],
    [{ 'if-none-match': '"other"' }, 200, bytes],
  ]) {
    const reply = await get(PATH, { headers });
    expect([reply.status, reply.headers['content-range']], JSON.stringify(headers)).toEqual([status, span]);
    if (body) expect(sha256(reply.bytes)).toBe(sha256(body));
  }
  expect(upstreamRequests()).toBe(0);
});

test('is served while Koji is down, even when its check is due or it is idle', async () => {
  const { get, hub, bytes, clock, mirror, record } = await withStoredFile();
  hub.intercept((_request, _, res) => void res.destroy());
  clock.advance(DAY_MS + 1);
  expect((await get(PATH)).bytes).toEqual(bytes);
  for (const mark of ['candidate', 'idle']) {
    await mirror.table.update(recordKey(kojiKey(PATH)), { set: { mark } });
    expect((await get(PATH)).bytes).toEqual(bytes);
    expect((await record()).mark).toBeUndefined();
  }
});

describe('the daily check', () => {
  test('refreshes the last use and asks the hub once, however many read', async () => {
    const { get, hub, clock, record } = await withStoredFile();
    const { usedAtMs } = await record();
    clock.advance(DAY_MS - 600_000);
    await get(PATH);
    expect([hub.requests, (await record()).usedAtMs]).toEqual([[], usedAtMs]);
    clock.advance(600_001);
    await Promise.all(Array.from({ length: 10 }, () => get(PATH)));
    await get(PATH);
    expect(hub.requests.map(({ methods }) => methods)).toEqual([['getRPMChecksums']]);
    expect((await record()).usedAtMs).toBeGreaterThan(usedAtMs + DAY_MS);
    expect(hub.downloads).toEqual([]);
  });

  test('replaces a file that was signed again, and keeps the old bytes for composes', async () => {
    const { get, clock, bytes, files, signAgain } = await withStoredFile();
    const resigned = signAgain();
    expect((await get(PATH)).bytes).toEqual(bytes);
    clock.advance(DAY_MS + 1);
    expect((await get(PATH)).bytes).toEqual(resigned);
    expect(Object.values(files('retained'))).toEqual([sha256(bytes)]);
  });

  test('has the workers replace a large file that they fetched before', async () => {
    const { get, clock, signAgain } = await withStoredFile({ fetchUpToBytes: 100 });
    const resigned = signAgain();
    clock.advance(DAY_MS + 1);
    await vi.waitFor(async () => expect(sha256((await get(PATH)).bytes)).toBe(sha256(resigned)), 20_000);
  });

  test('makes a deleted signature a 404 for as long as it is deleted', async () => {
    const { get, hub, clock } = await withStoredFile();
    hub.deleteSignature(NVRA, '2c1b0137');
    clock.advance(DAY_MS + 1);
    expect([(await get(PATH)).status, (await get(PATH)).status]).toEqual([404, 404]);
    const resigned = hub.sign(NVRA, '2c1b0137');
    expect((await get(PATH)).bytes).toEqual(resigned);
  });

  test('falls to the next reader when all connections to Koji are in use', async () => {
    const { get, mirror, clock, bytes, signAgain } = await withStoredFile();
    const busy = await serve(mirror, { turns: async () => undefined });
    const resigned = signAgain();
    clock.advance(DAY_MS + 1);
    expect((await busy.get(PATH)).bytes).toEqual(bytes);
    expect((await get(PATH)).bytes).toEqual(resigned);
  });

  test('notices an object that is gone from a store where looking costs a request', async () => {
    const { mirror, clock, dir, files, bytes } = await withStoredFile();
    const store = new Proxy(mirror.store, {
      get: (target, name) => (name === 'headIsFree' ? false : target[name].bind(target)),
    });
    const { get } = await serve({ ...mirror, store }, { deliver: async ({ key }) => redirect(`/${key}`) });
    rmSync(join(dir, 'koji', PATH));
    clock.advance(DAY_MS + 1);
    expect((await get(PATH)).status).toBe(302);
    expect(files()).toEqual({ [PATH]: sha256(bytes) });
  });
});
