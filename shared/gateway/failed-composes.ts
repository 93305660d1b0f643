// Which composes failed at their last attempt, for the page and the metrics alike.
import type { Compose } from '../catalog/composes.ts';
import type { TriggerState } from '../follow/state.ts';
import type { Run } from '../runs/run.ts';

export interface ComposeAttempt {
  readonly name: string;
  readonly runId: string;
  readonly endedAtMs: number;
  readonly failed: boolean;
  /** Absent if the run failed before it had one, or was skipped because nothing had changed. */
  readonly compose?: Compose;
}

/** `runs` have ended. They are only the last few, so a trigger's own record counts too. */
export function failedComposesOf(
  composes: readonly Compose[],
  runs: readonly Run[],
  triggers: readonly TriggerState[],
): ComposeAttempt[] {
  const ofComposes = composes.flatMap((compose) => {
    const { name, runId, status, startedAtMs, endedAtMs = startedAtMs } = compose;
    return status === 'STARTED' ? [] : { name, runId, endedAtMs, failed: status === 'DOOMED', compose };
  });
  const ofRuns = runs.flatMap(({ id: runId, request, state, endedAtMs = 0 }) =>
    request.kind === 'compose' ? { name: String(request.name), runId, endedAtMs, failed: state === 'failed' } : [],
  );
  const ofTriggers = triggers.flatMap(({ sk: name, lastRun }) => (lastRun ? { name, ...lastRun } : []));
  const others = [...ofRuns, ...ofTriggers].filter(({ runId }) => !ofComposes.some((each) => each.runId === runId));
  const attempts = [...ofComposes, ...others].sort((a, b) => a.endedAtMs - b.endedAtMs);
  const lastByName = new Map(attempts.map((attempt) => [attempt.name, attempt]));
  return [...lastByName.values()].filter(({ failed }) => failed);
}
