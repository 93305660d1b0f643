import { expect, test } from 'vitest';
import { backoffMs } from '../../../shared/koji/retry.ts';

test.each([
  ['the first wait is up to the base', 1, {}, 250, 500],
  ['each failure doubles the wait', 3, {}, 1000, 2000],
  ['the wait has a ceiling', 40, {}, 7500, 15_000],
  ['a failure may lower the ceiling', 9, { maxDelayMs: 750 }, 375, 750],
  ['Retry-After is a floor', 1, { retryAfterMs: 5000 }, 5000, 5250],
  ['Retry-After is honoured for a minute at most', 1, { retryAfterMs: 86_400_000 }, 60_000, 60_250],
])('%s, with jitter', (_, failures, advice, minMs, maxMs) => {
  const waits = Array.from({ length: 100 }, () => backoffMs(failures, 500, advice));
  expect(Math.min(...waits)).toBeGreaterThanOrEqual(minMs);
  expect(Math.max(...waits)).toBeLessThanOrEqual(maxMs);
  expect(new Set(waits).size).toBeGreaterThan(50);
});
