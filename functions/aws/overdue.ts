import { RUN_OVERDUE_MS, SWEEP_OVERDUE_MS } from '../../shared/deployment/troubles.ts';
import { readSweep } from '../../shared/retention/progress.ts';
import { getRun, openRuns } from '../../shared/runs/run.ts';
import type { LambdaRunner } from './runner.ts';

/** Notices the other functions' silence: a schedule or an event source that is off, or a queue that does not move. */
export async function measureOverdue(runner: LambdaRunner): Promise<void> {
  const { table, telemetry } = runner;
  const nowMs = runner.now();
  const { last, current } = await readSweep(table);
  const sweptAtMs = last?.endedAtMs ?? current?.startedAtMs ?? 0;
  if (nowMs - sweptAtMs >= SWEEP_OVERDUE_MS) telemetry.measure('SweepsOverdue', 1);
  for await (const { id } of openRuns(runner)) {
    const run = await getRun(runner, id);
    if (run && nowMs - run.startedAtMs >= RUN_OVERDUE_MS) telemetry.measure('RunsOverdue', 1);
  }
}
