import { setTimeout as sleep } from 'node:timers/promises';
import { readNudges } from '../../shared/follow/nudges.ts';
import { readTagStates } from '../../shared/follow/state.ts';
import { type Look, type LookOptions, look } from '../../shared/follow/watch.ts';
import { reapRuns } from '../../shared/runs/ending.ts';
import { isOpen } from '../../shared/runs/run.ts';
import type { Worker } from '../../shared/runs/runner.ts';
import { messageOf } from '../../shared/runtime/errors.ts';
import { elapsedMs } from '../../shared/runtime/time.ts';

const TICK_MS = 500;
/** After an error, the next look is no later than this, and the same error is logged no sooner. */
const RETRY_MS = 60_000;

/**
 * Does for a local mirror what the schedule and the events queue do for a stack, until the signal. It calls `beat` about
 * twice a second, unless a look is under way or the last one failed. A hub that does not answer fails no look.
 */
export async function keepWatching(
  mirror: Worker,
  intervalMs: number,
  signal: AbortSignal,
  beat?: () => void,
): Promise<void> {
  let seen: Look | undefined;
  let lookedAtMs = 0;
  let waitMs = 0;
  let stamps = '';
  let failure: { readonly message: string; readonly atMs: number } | undefined;
  while (!signal.aborted) {
    try {
      const nudged = [...(await readNudges(mirror.table)).values()].map(({ stamp }) => stamp).join();
      const ended = await hasOneEnded(mirror, seen?.runs ?? []);
      if (ended || (nudged !== '' && nudged !== stamps) || elapsedMs(lookedAtMs, mirror.now()) >= waitMs) {
        lookedAtMs = mirror.now();
        waitMs = intervalMs;
        stamps = nudged;
        await reapRuns(mirror);
        seen = await look(mirror, signal);
        if (!seen) waitMs = 0;
        else if (seen.againAtMs !== undefined) waitMs = Math.min(waitMs, seen.againAtMs - lookedAtMs);
        failure = undefined;
      }
      if (!failure) beat?.();
    } catch (error) {
      seen = undefined;
      waitMs = Math.min(waitMs, RETRY_MS);
      const message = messageOf(error);
      if (!signal.aborted && (message !== failure?.message || elapsedMs(failure.atMs, mirror.now()) >= RETRY_MS)) {
        failure = { message, atMs: mirror.now() };
        mirror.telemetry.log('error', message);
      }
    }
    await sleep(TICK_MS, undefined, { signal }).catch(() => undefined);
  }
}

async function hasOneEnded(mirror: Worker, runs: readonly string[]): Promise<boolean> {
  return (await Promise.all(runs.map((id) => isOpen(mirror, id)))).includes(false);
}

/** Looks once, and sees through the runs and composes that this starts. Gives the last look, and all their IDs. */
export async function watchOnce(mirror: Worker, signal: AbortSignal): Promise<Look> {
  const lookWhenFree = async (options: LookOptions): Promise<Look> => {
    for (;;) {
      signal.throwIfAborted();
      await reapRuns(mirror);
      const seen = await look(mirror, signal, { eager: true, ...options });
      if (seen) return seen;
      await sleep(TICK_MS);
    }
  };
  const runs = new Set<string>();
  const seeThrough = async (first: Look): Promise<Look> => {
    let seen = first;
    while (seen.runs.length > 0) {
      for (const id of seen.runs) runs.add(id);
      // A look writes to the table, so there is one only when a run has ended, or now and then for one that is lost.
      for (let tick = 0; tick < 100; tick++) {
        await sleep(TICK_MS / 10);
        if (signal.aborted || (await hasOneEnded(mirror, seen.runs))) break;
      }
      seen = await lookWhenFree({ concludeOnly: true });
    }
    return seen;
  };
  // A run that an earlier command left under way would keep its tag from being looked at.
  const earlier = [...(await readTagStates(mirror.table)).values()].some(({ active }) => active);
  if (earlier) await seeThrough(await lookWhenFree({ concludeOnly: true }));
  runs.clear();
  const first = await lookWhenFree({});
  return { ...(await seeThrough(first)), runs: [...runs], error: first.error };
}
