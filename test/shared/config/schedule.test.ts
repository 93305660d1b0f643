import { expect, test } from 'vitest';
import { nextDueMs } from '../../../shared/config/schedule.ts';

/** A Thursday. */
const START_MS = Date.parse('2026-01-01T00:00:30Z');

test.each([
  ['rate(1 minute)', '01-01T00:01', '01-01T00:02'],
  ['rate(6 hours)', '01-01T06:00', '01-01T12:00'],
  ['rate(2 days)', '01-03T00:00', '01-05T00:00'],
  ['cron(0 3 * * ? *)', '01-01T03:00', '01-02T03:00'],
  ['cron(5/30 8-17 ? * MON-FRI *)', '01-01T08:05', '01-01T08:35', '01-01T09:05'],
  ['cron(0 8 ? * 1 *)', '01-04T08:00', '01-11T08:00'],
  ['cron(0 8 ? * 2-6 *)', '01-01T08:00', '01-02T08:00', '01-05T08:00'],
  ['cron(0 8 L * ? *)', '01-31T08:00', '02-28T08:00'],
  ['cron(0 8 3W * ? *)', '01-02T08:00', '02-03T08:00'],
  ['cron(0 8 ? * 6L *)', '01-30T08:00', '02-27T08:00'],
  ['cron(0 8 ? * L *)', '01-03T08:00', '01-10T08:00'],
  ['cron(0 8 ? * 3#2 *)', '01-13T08:00', '02-10T08:00'],
  ['cron(0 23-1 * * ? *)', '01-01T01:00', '01-01T23:00', '01-02T00:00'],
  ['cron(0 12,21-3/3 * * ? *)', '01-01T03:00', '01-01T12:00', '01-01T21:00', '01-02T00:00'],
  ['cron(0 8 ? * SAT-MON *)', '01-03T08:00', '01-04T08:00', '01-05T08:00', '01-10T08:00'],
  ['cron(0 8 ? * 7-1 *)', '01-03T08:00', '01-04T08:00', '01-10T08:00'],
  ['cron(0 8 1 NOV-FEB ? *)', '01-01T08:00', '02-01T08:00', '11-01T08:00'],
])('%s is due when EventBridge would fire it', (schedule, ...times) => {
  let atMs = START_MS;
  for (const time of times) {
    atMs = nextDueMs(schedule, atMs) ?? 0;
    expect(new Date(atMs).toISOString().slice(0, 16)).toBe(`2026-${time}`);
  }
});

test('a year in the past is never due, and one to come is', () => {
  expect(nextDueMs('cron(0 8 1 1 ? 2020)', START_MS)).toBeUndefined();
  expect(nextDueMs('cron(0 8 1 1 ? 2030)', START_MS)).toBe(Date.parse('2030-01-01T08:00Z'));
});

test.each(['cron(0 8 ? * 0 *)', 'cron(0 24-2 * * ? *)', 'cron(60 8 * * ? *)'])('%s is refused', (schedule) => {
  expect(() => nextDueMs(schedule, START_MS)).toThrow();
});
