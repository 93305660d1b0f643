// How much is stored, without looking through the mirror each time that someone asks.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Mirror } from '../mirror/mirror.ts';
import { recentRuns } from '../runs/run.ts';
import { messageOf } from '../runtime/errors.ts';
import { elapsedMs } from '../runtime/time.ts';
import type { Table } from '../storage/table.ts';
import type { Policy } from './holders.ts';
import { readSweep, SWEEP_KEY } from './progress.ts';
import { survey } from './survey.ts';
import type { Usage } from './usage.ts';

const CHECK_EVERY_MS = 10_000;
/** Files that clients ask for arrive without a run, so a count is also made again once it is this old. */
const STALE_MS = 3_600_000;
/** After a count comes a rest this many times as long, so a large mirror is counted seldom. */
const REST_FACTOR = 100;

export interface Count {
  readonly atMs: number;
  readonly usage: Usage;
}

/** The last sweep's count or a server's, whichever is newer. */
export async function lastCount(table: Table): Promise<Count | undefined> {
  const { last, counted } = await readSweep(table);
  return last && last.endedAtMs > (counted?.atMs ?? 0) ? { atMs: last.endedAtMs, usage: last.usage } : counted;
}

/** Keeps the count of a directory up to date until the signal. It never throws. */
export async function keepCounting(mirror: Mirror, policy: Policy, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    const began = performance.now();
    let leastRestMs = CHECK_EVERY_MS;
    await countIfDue(mirror, policy, signal).catch((error: unknown) => {
      if (!signal.aborted)
        mirror.telemetry.log('warn', 'What is stored could not be counted', { error: messageOf(error) });
      leastRestMs = STALE_MS;
    });
    const restMs = Math.max(leastRestMs, (performance.now() - began) * REST_FACTOR);
    await sleep(restMs, undefined, { signal }).catch(() => undefined);
  }
}

async function countIfDue(mirror: Mirror, policy: Policy, signal: AbortSignal): Promise<void> {
  const { table, now } = mirror;
  const { last, counted } = await readSweep(table);
  const endings = (await recentRuns(mirror, 10)).map(({ endedAtMs = 0 }) => endedAtMs);
  const changedAtMs = Math.max(last?.endedAtMs ?? 0, ...endings);
  if (counted && counted.atMs >= changedAtMs && elapsedMs(counted.atMs, now()) < STALE_MS) return;
  const atMs = now();
  const { usage } = await survey(mirror, policy, signal);
  await table.update(SWEEP_KEY, { set: { counted: { atMs, usage } } }, 'empty');
}
