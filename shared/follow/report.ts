import type { TagState, TriggerState } from './state.ts';

/** A watched tag as users see it in JSON. Fields may be added to this, and none may change. */
export interface TagReport {
  readonly name: string;
  /** The event as of which it is mirrored. */
  readonly event: number | null;
  readonly run: string | null;
  readonly waiting: number;
  readonly waitingSince: string | null;
  /** Up to 20 of them. */
  readonly waitingRpms: readonly string[];
  readonly failingPackages: readonly string[];
  readonly error: string | null;
}

export function tagReportOf({ sk, current, active, retry, error }: TagState): TagReport {
  const { count = 0, sinceMs = null, rpms = [] } = current?.waiting ?? {};
  return {
    name: sk,
    event: current?.event.id ?? null,
    run: active?.id ?? null,
    waiting: count,
    waitingSince: sinceMs === null ? null : new Date(sinceMs).toISOString(),
    waitingRpms: rpms,
    failingPackages: retry?.packages ?? [],
    error: error ?? null,
  };
}

/** A sentence for each compose whose tag has changed, and which has not started yet. */
export function describeHeldComposes(triggers: Iterable<TriggerState>): string[] {
  return [...triggers].flatMap(({ sk, pendingSinceMs, active }) =>
    pendingSinceMs === undefined || active
      ? []
      : `The compose ${sk} is held back. It waits for signatures, for its tag to be quiet, or for minIntervalSeconds.`,
  );
}
