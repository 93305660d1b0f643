import { expect, test, vi } from 'vitest';
import { DEPLOYED_LIMITS } from '../../shared/mirror/mirror.ts';
import { LEASE_MS } from '../../shared/storage/lease.ts';
import { addLargeRpm } from '../services/large-rpm.ts';
import { countCalls, rehearse } from '../services/rehearsal.ts';
import { testHub } from '../support/local.ts';

const GIB = 2 ** 30;
const PAYLOAD_BYTES = 5.125 * GIB;
const KILL_AT_CHUNK = 128;
const TARGET_RSS_BYTES = 256e6;
const { chunkBytes } = DEPLOYED_LIMITS;

test('an RPM of more than 5 GiB survives the loss of its worker, in flat memory', async () => {
  const hub = await testHub({ empty: true });
  const file = addLargeRpm(hub, PAYLOAD_BYTES);
  file.stallAt = (offset) => (offset === 0 ? (KILL_AT_CHUNK + 0.5) * chunkBytes : file.sizeBytes);
  const { cli, files, lambda, calls, advanceClock } = await rehearse({ hub });
  const fetch = lambda('fetch');

  const startedAtMs = Date.now();
  const running = cli('sync', 'large', '--json');
  const lastChunk = new RegExp(`/runs/staged/.*/${KILL_AT_CHUNK - 1}$`);
  await vi.waitUntil(() => calls.some(({ needs }) => lastChunk.test(needs[0].resource)), { timeout: 900_000 });
  await fetch.kill();
  expect(await files()).toEqual({});
  advanceClock(LEASE_MS + 1000);
  expect(await running).toMatchObject({ status: 0, json: { fetched: 1, bytes: file.sizeBytes } });
  const seconds = Math.round((Date.now() - startedAtMs) / 1000);

  const peaks = fetch.invocations.map(({ peakRssBytes }) => peakRssBytes);
  const peakRssMb = peaks.map((bytes) => Math.round(bytes / 1e6));
  const requests = countCalls(calls.filter(({ caller }) => caller === fetch.label));
  console.log({ sizeBytes: file.sizeBytes, downloadsFrom: file.offsets, seconds, peakRssMb, requests });
  expect(await files()).toEqual({ [file.path]: file.sha256 });
  expect(file.offsets[1]).toBeGreaterThanOrEqual((KILL_AT_CHUNK - 1) * chunkBytes);
  expect(Math.max(...peaks)).toBeLessThan(TARGET_RSS_BYTES);
});
