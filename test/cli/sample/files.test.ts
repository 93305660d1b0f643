import { afterAll, expect, test } from 'vitest';
import { startSampleHub } from '../../../cli/sample/server.ts';
import { loadVolume } from '../../../cli/sample/volume.ts';

const PATH = 'packages/libgreet++/3.1/1.demo1/src/libgreet++-3.1-1.demo1.src.rpm';
const bytes = loadVolume().get(PATH);
const { topurl, close } = await startSampleHub();
afterAll(close);

async function get(path, headers = {}, method = 'GET') {
  const response = await fetch(`${topurl}/${path}`, { method, headers });
  return { status: response.status, headers: response.headers, body: Buffer.from(await response.arrayBuffer()) };
}

test.each([PATH, PATH.replaceAll('+', '%2B')])('serves %s', async (path) => {
  expect(await get(path)).toMatchObject({ status: 200, body: bytes });
});

test.each([PATH.replaceAll('+', '%252B'), 'packages', `${PATH}.sig`])('has no %s', async (path) => {
  expect((await get(path)).status).toBe(404);
});

test('gives the size and no body for HEAD', async () => {
  const { headers, body } = await get(PATH, {}, 'HEAD');
  expect([headers.get('content-length'), body.length]).toEqual(['7971', 0]);
});

test.each([
  ['bytes=0-95', 0, 95],
  ['bytes=7000-', 7000, 7970],
  ['bytes=7000-99999', 7000, 7970],
  ['bytes=-10', 7961, 7970],
])('serves the range %s', async (range, first, last) => {
  const { status, headers, body } = await get(PATH, { range });
  expect([status, headers.get('content-range')]).toEqual([206, `bytes ${first}-${last}/7971`]);
  expect(body).toEqual(bytes.subarray(first, last + 1));
});

test('refuses a range past the end', async () => {
  expect((await get(PATH, { range: 'bytes=7971-' })).status).toBe(416);
});

test('honours a range or a cached copy only while the ETag holds', async () => {
  const etag = (await get(PATH)).headers.get('etag');
  expect((await get(PATH, { 'if-none-match': etag })).status).toBe(304);
  expect((await get(PATH, { 'if-range': etag, range: 'bytes=1-' })).status).toBe(206);
  expect(await get(PATH, { 'if-range': '"older"', range: 'bytes=1-' })).toMatchObject({ status: 200, body: bytes });
});
