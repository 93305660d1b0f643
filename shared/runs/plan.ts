import { KojiFault, KojiUnavailable } from '../koji/errors.ts';
import { NotInKoji } from '../koji/files.ts';
import { requireWholeTable } from '../mirror/identity.ts';
import { messageOf } from '../runtime/errors.ts';
import { equals } from '../storage/conditions.ts';
import { documentOnce } from '../storage/documents.ts';
import { TableDamaged } from '../storage/format.ts';
import { advanceRun, failRun } from './ending.ts';
import { saveFailures } from './failures.ts';
import type { PlanJob } from './jobs.ts';
import { Plan, planKey } from './plan-document.ts';
import { getRun, hasEnded, updateRun } from './run.ts';
import type { Worker } from './runner.ts';
import { kindOf } from './runner.ts';

const WHILE_PLANNING = { condition: equals('state', 'planning') };

/** Works out what a run has to do and queues it. The plan is written once, so a second delivery queues the same. */
export async function planRun(mirror: Worker, { runId }: PlanJob, signal: AbortSignal): Promise<void> {
  const run = await getRun(mirror, runId);
  if (!run || hasEnded(run)) return advanceRun(mirror, run);
  const { kind, request } = kindOf(mirror, run);
  let plan: Plan;
  try {
    if (!kind.rebuildsTable) await requireWholeTable(mirror);
    if (kind.prepare && !(await kind.prepare(mirror, run, request, signal))) return;
    plan = await documentOnce(mirror.store, planKey(runId), Plan, () => kind.plan(mirror, runId, request, signal));
  } catch (error) {
    if (![NotInKoji, KojiUnavailable, KojiFault, TableDamaged].some((final) => error instanceof final)) throw error;
    const reason = error instanceof KojiFault ? `The hub refused: ${error.message}` : messageOf(error);
    // Another delivery of this job may have had better luck.
    return failRun(mirror, runId, reason, WHILE_PLANNING);
  }

  const { failures, presentBytes: _, ...totals } = plan.head;
  const failureLists = await saveFailures(mirror, runId, failures);
  const set = { ...totals, state: 'fetching', batches: plan.rows.length, failed: failures.length };
  const planned =
    (await updateRun(mirror, runId, { set, add: { failureLists }, ...WHILE_PLANNING })) ??
    (await getRun(mirror, runId));
  if (planned?.state === 'fetching') {
    mirror.telemetry.log('info', 'Run planned', { runId, ...totals, batches: plan.rows.length });
    const left = plan.rows.filter((job) => !planned.doneBatches?.has(job.batch));
    const isBulk = plan.rows.length > mirror.limits.bulkOverBatches;
    await mirror.queue.send(isBulk ? left.map((job) => ({ ...job, bulk: true })) : left);
  }
  await advanceRun(mirror, planned);
}
