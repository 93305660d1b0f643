import { z } from 'zod';
import { inWeighedGroups } from '../concurrency.ts';
import { KojiFault, KojiUnavailable } from '../koji/errors.ts';
import { Failure, type KojiFile, NotInKoji } from '../koji/files.ts';
import { KojiEvent, pinEvent } from '../koji/listing.ts';
import { type Entry, isFile, resolveSelection } from '../koji/selection.ts';
import { unsignedFailure } from '../koji/signatures.ts';
import { FileList, listKey } from '../mirror/file-lists.ts';
import type { Mirror } from '../mirror/mirror.ts';
import { checkPresence } from '../mirror/presence.ts';
import { registerRunRoot } from '../retention/roots.ts';
import { type Document, documentOnce } from '../storage/documents.ts';
import { newBatch } from './batch.ts';
import { advanceRun, failRun } from './ending.ts';
import { saveFailures } from './failures.ts';
import { type BatchJob, FetchJob, type PlanJob } from './jobs.ts';
import { getRun, hasEnded, type Run, updateRun } from './run.ts';

const PlanHead = z.object({
  event: KojiEvent.optional(),
  files: z.number(),
  present: z.number(),
  skipped: z.number(),
  failures: z.array(Failure),
});
const Plan = { head: PlanHead, row: FetchJob };
type Plan = Document<z.infer<typeof PlanHead>, BatchJob>;

/** Works out what a run has to do and queues it. The plan is written once, so a second delivery queues the same. */
export async function planRun(mirror: Mirror, { runId }: PlanJob, signal: AbortSignal): Promise<void> {
  const run = await getRun(mirror, runId);
  if (!run || hasEnded(run)) return advanceRun(mirror, run);
  let plan: Plan;
  try {
    plan = await documentOnce(mirror.store, `runs/${runId}/plan.jsonl.gz`, Plan, () => planSync(mirror, run, signal));
  } catch (error) {
    if (!(error instanceof NotInKoji || error instanceof KojiUnavailable || error instanceof KojiFault)) throw error;
    return failRun(mirror, runId, error instanceof KojiFault ? `The hub refused: ${error.message}` : error.message);
  }

  const { failures, ...totals } = plan.head;
  const failureLists = await saveFailures(mirror, runId, failures);
  const set = { ...totals, state: 'fetching', batches: plan.rows.length, failed: failures.length, failureLists };
  const planned =
    (await updateRun(mirror, runId, { set, condition: '#state = :planning' })) ?? (await getRun(mirror, runId));
  if (planned?.state === 'fetching') {
    mirror.telemetry.log('info', 'Run planned', { runId, ...totals, batches: plan.rows.length });
    await mirror.queue.send(plan.rows.filter((job) => !planned.doneBatches?.has(job.batch)));
  }
  await advanceRun(mirror, planned);
}

async function planSync(mirror: Mirror, { id, request }: Run, signal: AbortSignal): Promise<Plan> {
  const list = await documentOnce(mirror.store, listKey(id), FileList, async () => {
    const event = await pinEvent(mirror.koji, request.event, signal);
    const { entries, skipped } = await resolveSelection(mirror.koji, request.selection, event.id, signal);
    return { head: { event, skipped }, rows: entries };
  });
  await registerRunRoot(mirror, id, listKey(id));

  const { present, busy, lacking } = await checkPresence(mirror, list.rows.filter(isFile));
  const failures = list.rows.flatMap((entry) => failuresOf(entry, request.selection.sigkeys));
  const head = { ...list.head, files: list.rows.length, present: present.length, failures };
  return { head, rows: fetchJobs(mirror, id, lacking.concat(busy)) };
}

function failuresOf(entry: Entry, sigkeys: readonly string[]): Failure[] {
  if (entry.kind === 'unsigned') return [unsignedFailure(entry.rpm, sigkeys, entry.has)];
  return entry.kind === 'failure' ? [entry.failure] : [];
}

function fetchJobs({ limits, connections }: Mirror, runId: string, files: readonly KojiFile[]): FetchJob[] {
  // Even of large files, a batch holds enough to use several connections.
  const weigh = (file: KojiFile): number => Math.min(file.sizeBytes, limits.batchBytes / Math.max(4, connections));
  const groups = inWeighedGroups(files, weigh, limits.batchFiles, limits.batchBytes);
  return groups.map((group, batch) => ({ kind: 'fetch', ...newBatch(runId, batch), files: group }));
}
