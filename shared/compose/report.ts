import type { Compose } from './records.ts';

/** A compose as users see it in JSON. Fields may be added to this, and none may change. */
export interface ComposeReport {
  readonly id: string;
  readonly name: string;
  readonly status: Compose['status'];
  readonly pinned: boolean;
  readonly run: string;
  readonly tag: string;
  readonly event: number;
  readonly startedAt: string;
  readonly endedAt: string | null;
  readonly digest: string | null;
  readonly contentDigest: string | null;
  readonly packages: number | null;
  readonly changes: NonNullable<Compose['built']>['changes'];
}

export function composeReportOf({
  id,
  name,
  status,
  pinned,
  runId,
  tag,
  event,
  startedAtMs,
  endedAtMs,
  built,
}: Compose): ComposeReport {
  const finished = status === 'FINISHED' ? built : undefined;
  return {
    id,
    name,
    status,
    pinned: pinned ?? false,
    run: runId,
    tag,
    event: event.id,
    startedAt: new Date(startedAtMs).toISOString(),
    endedAt: endedAtMs === undefined ? null : new Date(endedAtMs).toISOString(),
    digest: finished?.digest ?? null,
    contentDigest: finished?.contentDigest ?? null,
    packages: finished?.packages ?? null,
    changes: finished?.changes ?? null,
  };
}

export function describeChanges(changes: ComposeReport['changes']): string {
  if (!changes) return 'the first of its name';
  const { since, added, changed, removed } = changes;
  return added + changed + removed === 0
    ? `the same builds as ${since}`
    : `${added} added, ${changed} changed, ${removed} removed since ${since}`;
}
