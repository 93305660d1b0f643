import { errors } from 'undici';
import { expect, test } from 'vitest';
import { networkFailure, statusFailure } from '../../../../shared/koji/http/failures.ts';

const systemError = (code) => Object.assign(new Error(code), { code });

test.each([
  [systemError('ENOTFOUND'), 'the host name is unknown', { retryable: false }],
  [systemError('EAI_AGAIN'), 'could not be looked up', { maxAttempts: 2 }],
  [new errors.ConnectTimeoutError(), 'no connection was made in 10 s', { maxAttempts: 2 }],
  [new AggregateError([systemError('ENETUNREACH'), systemError('ECONNREFUSED')]), 'refused', { maxAttempts: 3 }],
])('case %# is put plainly and not tried for long', (error, reason, advice) => {
  expect(networkFailure(error, {})).toMatchObject({ message: expect.stringContaining(reason), advice });
});

test('Retry-After is read as seconds or as a date, and otherwise ignored', () => {
  const waitMs = (header) => statusFailure(503, header).advice.retryAfterMs;
  expect(waitMs('7')).toBe(7000);
  expect(waitMs(new Date(Date.now() + 3_600_000).toUTCString())).toBeGreaterThan(3_000_000);
  expect(waitMs('soon')).toBeUndefined();
});
