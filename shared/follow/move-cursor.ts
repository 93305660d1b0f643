import { placeOf } from '../koji/locate.ts';
import { readFailures } from '../runs/failures.ts';
import type { Run } from '../runs/run.ts';
import type { Runner } from '../runs/runner.ts';
import { readDocument } from '../storage/documents.ts';
import { logBuildChanges } from './build-changes.ts';
import { nudge } from './nudges.ts';
import { MOST_PACKAGES } from './relist.ts';
import { FollowRequest } from './request.ts';
import { backoffMs, retryDelayMs, type TagState } from './state.ts';
import { SummaryDocument, summaryKey } from './summary.ts';

/** The least time after each run of a burst, so that a mass rebuild becomes a few runs. */
const BURST_GAPS_MS = [0, 0, 2_000, 10_000, 30_000, 60_000];
const BURST_WINDOW_MS = 120_000;

/** Moves a tag's cursor to the list of a run that has ended, if every file of that run was at least tried. */
export async function moveCursor(mirror: Runner, state: TagState, run: Run | undefined): Promise<TagState> {
  const nowMs = mirror.now();
  const request = FollowRequest.safeParse(state.active?.request).data;
  const tried = run && run.error === undefined;
  const summary = tried ? await readDocument(mirror.store, summaryKey(run.id), SummaryDocument) : undefined;
  if (!run || !summary) {
    const failures = state.failures + 1;
    const error = run?.error ?? 'The record of its last run has gone.';
    // The hub will tell of a change again, but not of why else the run was started.
    if (request?.builds.length) await nudge(mirror.table, state.sk, new Set(request.builds));
    const current = state.current && request?.full ? { ...state.current, fullAtMs: 0 } : state.current;
    return { ...state, current, failures, error, notBeforeMs: nowMs + retryDelayMs(run, failures) };
  }

  const { full, changes, ...listed } = summary.head;
  const totals = { builds: summary.rows.length, unsignedRpms: listed.waiting.count, failedFiles: run.failed };
  logBuildChanges(mirror.telemetry, state.sk, changes, { ...totals, event: listed.event.id, runId: run.id });
  const { current } = state;
  const failedPackages = (await readFailures(mirror, run)).flatMap(({ file }) => {
    const place = placeOf(file.split('/'));
    return place?.kind === 'build' ? [place.name] : [];
  });
  const retried = new Set(request?.packages);
  const stillOwed = full ? [] : (state.retry?.packages.filter((name) => !retried.has(name)) ?? []);
  // One more than a run relists is enough to make the retry a full one.
  const packages = [...new Set([...failedPackages, ...listed.troubled, ...stillOwed])].slice(0, MOST_PACKAGES + 1);
  const failures = packages.length === 0 ? 0 : state.failures + Number(run.failed > 0);
  const retryAtMs = run.failed > 0 || !state.retry ? nowMs + backoffMs(Math.max(1, failures)) : state.retry.atMs;

  const edited = listed.position?.edition !== current?.position?.edition;
  const changed = edited || run.fetched > 0 || listed.fingerprint !== current?.fingerprint;
  const burst = current && run.startedAtMs - current.adoptedAtMs < BURST_WINDOW_MS ? state.burst + 1 : 0;
  return {
    ...state,
    current: {
      ...listed,
      runId: run.id,
      adoptedAtMs: nowMs,
      fullAtMs: full ? (request?.lender?.fullAtMs ?? run.startedAtMs) : (current?.fullAtMs ?? 0),
    },
    changedAtMs: changed ? Math.max(nowMs, state.changedAtMs + 1) : state.changedAtMs,
    retry: packages.length > 0 ? { packages, atMs: retryAtMs } : undefined,
    failures,
    burst,
    notBeforeMs: (run.endedAtMs ?? nowMs) + (BURST_GAPS_MS[Math.min(burst, BURST_GAPS_MS.length - 1)] ?? 0),
    error: undefined,
  };
}
