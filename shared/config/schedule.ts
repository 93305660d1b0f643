import { Cron } from 'croner';

const UNIT_MS: Record<string, number> = { minute: 60_000, hour: 3_600_000, day: 86_400_000 };

/** When an EventBridge `rate(…)` or `cron(…)` is next due. Undefined if never. Throws if it is not valid. */
export function nextDueMs(schedule: string, afterMs: number): number | undefined {
  const [, count, unit = ''] = /^rate\((\d+) (minute|hour|day)s?\)$/.exec(schedule) ?? [];
  if (count) return afterMs + Number(count) * (UNIT_MS[unit] ?? 0);
  const fields = schedule.slice('cron('.length, -1).replaceAll('?', '*');
  // EventBridge counts weekdays from 1 for Sunday, and lets a step start at any value.
  const cron = new Cron(`0 ${fields}`, { utcOffset: 0, alternativeWeekdays: true, sloppyRanges: true });
  return cron.nextRun(new Date(afterMs))?.getTime();
}

export function isSchedule(trigger: string): boolean {
  return /^(rate|cron)\(/.test(trigger);
}
