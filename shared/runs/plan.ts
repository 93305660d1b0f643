import { prepareCompose } from '../compose/prepare.ts';
import { KojiFault, KojiUnavailable } from '../koji/errors.ts';
import { NotInKoji } from '../koji/files.ts';
import type { Mirror } from '../mirror/mirror.ts';
import { documentOnce } from '../storage/documents.ts';
import { advanceRun, failRun } from './ending.ts';
import { saveFailures } from './failures.ts';
import type { PlanJob } from './jobs.ts';
import { Plan, planKey } from './plan-document.ts';
import { planFollow } from './plan-follow.ts';
import { planCompose, planPull, planSync } from './plan-sync.ts';
import { planVerify } from './plan-verify.ts';
import { getRun, hasEnded, type Run, updateRun } from './run.ts';

const WHILE_PLANNING = { condition: '#state = :planning', values: { planning: 'planning' } };

/** Works out what a run has to do and queues it. The plan is written once, so a second delivery queues the same. */
export async function planRun(mirror: Mirror, { runId }: PlanJob, signal: AbortSignal): Promise<void> {
  const run = await getRun(mirror, runId);
  if (!run || hasEnded(run)) return advanceRun(mirror, run);
  let plan: Plan;
  try {
    if (run.request.kind === 'compose' && !(await prepareCompose(mirror, run, run.request, signal))) return;
    plan = await documentOnce(mirror.store, planKey(runId), Plan, () => makePlan(mirror, run, signal));
  } catch (error) {
    if (!(error instanceof NotInKoji || error instanceof KojiUnavailable || error instanceof KojiFault)) throw error;
    const reason = error instanceof KojiFault ? `The hub refused: ${error.message}` : error.message;
    // Another delivery of this job may have had better luck.
    return failRun(mirror, runId, reason, WHILE_PLANNING);
  }

  const { failures, ...totals } = plan.head;
  const failureLists = await saveFailures(mirror, runId, failures);
  const set = { ...totals, state: 'fetching', batches: plan.rows.length, failed: failures.length, failureLists };
  const planned = (await updateRun(mirror, runId, { set, ...WHILE_PLANNING })) ?? (await getRun(mirror, runId));
  if (planned?.state === 'fetching') {
    mirror.telemetry.log('info', 'Run planned', { runId, ...totals, batches: plan.rows.length });
    await mirror.queue.send(plan.rows.filter((job) => !planned.doneBatches?.has(job.batch)));
  }
  await advanceRun(mirror, planned);
}

async function makePlan(mirror: Mirror, { id, request }: Run, signal: AbortSignal): Promise<Plan> {
  switch (request.kind) {
    case 'sync':
      return planSync(mirror, id, request, signal);
    case 'follow':
      return planFollow(mirror, id, request, signal);
    case 'compose':
      return planCompose(mirror, id);
    case 'verify':
      return planVerify(mirror, id, request);
    case 'pull':
      return planPull(mirror, id, request.file);
  }
}
