import type { Failure } from '../koji/files.ts';
import type { Backend } from '../mirror/mirror.ts';
import { readFailures } from './failures.ts';
import type { Tally } from './jobs.ts';
import type { Run } from './run.ts';

/** A run as users see it in JSON. Fields may be added to this, and none may change. */
export interface RunReport extends Tally {
  readonly id: string;
  readonly kind: Run['request']['kind'];
  readonly subject: string;
  readonly state: Run['state'];
  readonly event: number | null;
  readonly startedAt: string;
  readonly endedAt: string | null;
  readonly files: number;
  readonly skipped: number;
  readonly waiting: number;
  readonly unchanged: boolean;
  readonly compose: string | null;
  readonly error: string | null;
}

export function reportOf(run: Run): RunReport {
  const { id, state, files, fetched, present, rebuilt, failed, bytes, skipped } = run;
  return {
    id,
    kind: run.request.kind,
    subject: subjectOf(run),
    state,
    event: run.event?.id ?? null,
    startedAt: new Date(run.startedAtMs).toISOString(),
    endedAt: run.endedAtMs === undefined ? null : new Date(run.endedAtMs).toISOString(),
    files,
    fetched,
    present,
    rebuilt,
    failed,
    skipped,
    bytes,
    waiting: run.waiting,
    unchanged: run.unchanged ?? false,
    compose: run.composeId ?? null,
    error: run.error ?? null,
  };
}

export type FullReport = RunReport & { readonly failures: readonly Failure[] };

export async function fullReportOf(backend: Backend, run: Run): Promise<FullReport> {
  return { ...reportOf(run), failures: await readFailures(backend, run) };
}

function subjectOf({ request }: Run): string {
  if (request.kind === 'verify')
    return `verify${request.repair ? ' and repair' : ''} ${request.composeId ?? ''}`.trim();
  if (request.kind === 'compose') return `compose ${request.name}`;
  if (request.kind === 'pull') return request.file.path;
  const { tag, builds, tasks } = request.selection;
  return [...(tag === undefined ? [] : [tag]), ...builds, ...tasks.map((id) => `task ${id}`)].join(', ');
}
