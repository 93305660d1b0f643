import type { Compose } from '../catalog/composes.ts';
import { registrationOf } from './registration.ts';

export interface RegistrationReport {
  readonly state: 'pending' | 'registered' | 'failed';
  readonly nvr: string | null;
  readonly buildId: number | null;
  readonly refunded: boolean;
  readonly error: string | null;
}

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
  /** Null unless dependencies were looked at. */
  readonly brokenDependencies: number | null;
  readonly changes: NonNullable<Compose['built']>['changes'];
  /** Null unless it is to be a build in Koji. */
  readonly registration: RegistrationReport | null;
}

export function composeReportOf(compose: Compose): ComposeReport {
  const { id, name, status, pinned, runId, tag, event, startedAtMs, endedAtMs, built } = compose;
  const registration = registrationOf(compose);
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
    brokenDependencies: finished?.brokenDependencies ?? null,
    changes: finished?.changes ?? null,
    registration: registration
      ? { nvr: null, buildId: null, refunded: false, ...registration, error: registration.error ?? null }
      : null,
  };
}

export function describeChanges(changes: ComposeReport['changes']): string {
  if (!changes) return 'the first of its name';
  const { since, added, removed, withOtherFiles = 0 } = changes;
  const changed = changes.changed - withOtherFiles;
  const builds =
    added + changed + removed === 0
      ? `the same builds as ${since}`
      : `${added} added, ${changed} changed, ${removed} removed since ${since}`;
  if (withOtherFiles === 0) return builds;
  return `${builds}. ${withOtherFiles} ${withOtherFiles === 1 ? 'build has' : 'builds have'} the same version and other files`;
}
