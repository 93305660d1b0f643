// A dry run: the real planner, on a mirror that keeps its writes in memory and does none of the jobs that it is sent.
import * as z from 'zod';
import { Failure, KojiFile } from '../koji/files.ts';
import { withQuickChecks } from '../koji/signatures.ts';
import { unverifiedFailure } from '../mirror/fetch-file.ts';
import { getRecords, keyOfFile, satisfies } from '../mirror/records.ts';
import { inGroups, mapLimited } from '../runtime/concurrency.ts';
import { SILENT } from '../runtime/telemetry.ts';
import { readDocument } from '../storage/documents.ts';
import { OverlayStore } from '../storage/overlay-store.ts';
import { OverlayTable } from '../storage/overlay-table.ts';
import { FetchJob } from './jobs.ts';
import { planRun } from './plan.ts';
import { Plan, planKey } from './plan-document.ts';
import { bytesOf } from './plan-fetches.ts';
import { fullReportOf } from './report.ts';
import { getRun, type Run, type RunRequest } from './run.ts';
import type { Worker } from './runner.ts';
import { startRun } from './start.ts';

const SLICE_FILES = 10_000;
const HEADS_AT_ONCE = 16;

/** What a run would do. Sizes are those that Koji or the repository lists. */
export const RunPreview = z.object({
  kind: z.string(),
  subject: z.string(),
  event: z.number().nullable(),
  files: z.number(),
  present: z.number(),
  presentBytes: z.number(),
  skipped: z.number(),
  fetch: z.array(KojiFile),
  failures: z.array(Failure),
  /** Why the run as a whole would fail. */
  error: z.string().nullable(),
  /** For a repository: whether it has changed since its last snapshot. */
  newSnapshot: z.boolean().optional(),
});
export type RunPreview = z.infer<typeof RunPreview>;

/** Nothing that is done to the result reaches the mirror, its queues or its subscribers. */
export function inMemory(mirror: Worker): Worker {
  return {
    ...mirror,
    store: new OverlayStore(mirror.store),
    table: new OverlayTable(mirror.table),
    queue: { send: async () => {} },
    announce: undefined,
    telemetry: SILENT,
  };
}

/** `mirror` must be from `inMemory`. `coming` has the keys that earlier runs would fetch, and gets this one's. */
export async function previewRun(
  mirror: Worker,
  request: RunRequest,
  coming: Set<string>,
  signal: AbortSignal,
): Promise<{ run: Run; preview: RunPreview }> {
  const runId = await startRun(mirror, request);
  await planRun(mirror, { kind: 'plan', runId }, signal);
  signal.throwIfAborted();
  const run = await getRun(mirror, runId);
  if (!run || run.state === 'planning') throw new Error(`The planning of a ${request.kind} run did not end.`);
  const { kind, subject, event, files, skipped, failures, error } = await fullReportOf(mirror, run);
  const plan = await readDocument(mirror.store, planKey(runId), Plan);

  const queued = plan?.rows.flatMap((job) => FetchJob.parse(job).files) ?? [];
  const [kept, fetch, refused]: [KojiFile[], KojiFile[], Failure[]] = [[], [], []];
  for (const slice of inGroups(queued, SLICE_FILES)) {
    const checked = await withQuickChecks(mirror.koji, slice, signal);
    const revived = await revivable(mirror, checked);
    for (const file of checked) {
      const failure = file.check && unverifiedFailure(mirror.config, file, file.check);
      if (failure) refused.push(failure);
      else (revived.has(file) || coming.has(keyOfFile(file)) ? kept : fetch).push(file);
    }
  }
  for (const file of fetch) coming.add(keyOfFile(file));
  const preview = {
    kind,
    subject,
    event,
    files,
    present: run.present + kept.length,
    presentBytes: (plan?.head.presentBytes ?? 0) + bytesOf(kept),
    skipped,
    fetch,
    failures: failures.concat(refused),
    error,
    newSnapshot: run.snapshot && run.snapshot.id === runId,
  };
  return { run, preview };
}

/** The queued files that a worker would find stored after all, such as those that cleanup has only marked. */
async function revivable({ store, table }: Worker, files: readonly KojiFile[]): Promise<Set<KojiFile>> {
  const records = await getRecords(table, files.map(keyOfFile));
  const found = await mapLimited(files, HEADS_AT_ONCE, async (file) => {
    const { stored, mark } = records.get(keyOfFile(file)) ?? {};
    if (!stored || mark === 'damaged' || !file.check || !satisfies(stored, file.check)) return [];
    return (await store.head(keyOfFile(file)))?.sizeBytes === stored.sizeBytes ? [file] : [];
  });
  return new Set(found.flat());
}
