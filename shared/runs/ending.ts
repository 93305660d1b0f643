import { randomUUID } from 'node:crypto';
import { queueRegistration } from '../compose/registration.ts';
import { settleCompose } from '../compose/settle.ts';
import { announcementOf } from '../events/announcement.ts';
import type { Backend } from '../mirror/mirror.ts';
import type { Change } from '../storage/table.ts';
import { readFailures } from './failures.ts';
import { closeRun, getRun, hasEnded, isOpen, openRuns, type Run, updateRun } from './run.ts';

/**
 * Moves a run on as far as its record allows. Any worker may call this at any time, and each does before it lets go
 * of a job, so a step that one worker died before taking is taken by the next.
 */
export async function advanceRun(backend: Backend, run: Run | undefined): Promise<void> {
  if (!run) return;
  if (hasEnded(run)) return (await isOpen(backend, run.id)) ? settleRun(backend, run) : undefined;
  if (run.state === 'planning' || run.composeQueued || (run.doneBatches?.size ?? 0) < run.batches) return;
  if (run.failed > 0 || run.composeId === undefined)
    return endRun(backend, run.id, run.failed > 0 ? 'failed' : 'finished');
  if (!(await updateRun(backend, run.id, { set: { state: 'composing' } }))) return;
  await backend.queue.send([{ kind: 'compose', runId: run.id }]);
  await updateRun(backend, run.id, { set: { composeQueued: true } });
}

export function finishRun(backend: Backend, runId: string, also: Change = {}): Promise<void> {
  return endRun(backend, runId, 'finished', also);
}

export function failRun(
  backend: Backend,
  runId: string,
  reason: string,
  also: Omit<Change, 'set'> = {},
): Promise<void> {
  return endRun(backend, runId, 'failed', { ...also, set: { error: reason.slice(0, 4000) } });
}

/** Does what follows from a run's end. The run stays open until all of that is done. */
async function settleRun(backend: Backend, run: Run): Promise<void> {
  const failures = await readFailures(backend, run);
  const compose = await settleCompose(backend, run, failures);
  await queueRegistration(backend, compose);
  await backend.announce?.(announcementOf(run, compose, failures));
  await closeRun(backend, run.id);
}

/** Ends the runs whose workers have gone silent, and settles those that a worker left half settled. */
export async function reapRuns(backend: Backend): Promise<void> {
  const nowMs = backend.now();
  for await (const { id, aliveUntilMs } of openRuns(backend)) {
    const run = await getRun(backend, id);
    if (!run && aliveUntilMs < nowMs) await closeRun(backend, id);
    await advanceRun(backend, run);
    if (run && !hasEnded(run) && run.aliveUntilMs < nowMs) {
      const error = `Its workers were lost: none has reported for ${backend.limits.runSilenceMs / 60_000} minutes. Run it again.`;
      await endRun(backend, id, 'failed', { set: { error }, condition: '#aliveUntilMs < :nowMs', values: { nowMs } });
    }
  }
}

/** The conditional write lets exactly one caller end the run. */
async function endRun(
  backend: Backend,
  runId: string,
  state: 'finished' | 'failed',
  change: Change = {},
): Promise<void> {
  const { telemetry } = backend;
  const endedAtMs = backend.now();
  const endingId = randomUUID();
  const set = { ...change.set, state, endedAtMs, endingId };
  const run = (await updateRun(backend, runId, { ...change, set })) ?? (await getRun(backend, runId));
  // A refusal may be of the SDK's second try, after a first whose reply was lost. Alarms depend on these metrics.
  if (run?.endingId === endingId) {
    const { fetched, present, failed, bytes, error } = run;
    telemetry.log(state === 'failed' ? 'error' : 'info', `Run ${state}`, {
      runId,
      fetched,
      present,
      failed,
      bytes,
      error,
    });
    telemetry.measure(state === 'failed' ? 'RunsFailed' : 'RunsFinished', 1);
    telemetry.measure('LagSeconds', (endedAtMs - run.startedAtMs) / 1000);
    return settleRun(backend, run);
  }
  if (run && hasEnded(run)) await advanceRun(backend, run);
}
