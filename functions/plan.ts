import { registerCompose } from '../shared/compose/register.ts';
import { openBackend } from '../shared/lambda/backend.ts';
import { readEnvironment } from '../shared/lambda/environment.ts';
import { jobHandler } from '../shared/lambda/job-handler.ts';
import { mirrorOpener } from '../shared/lambda/mirror.ts';
import { PlanQueueJob } from '../shared/runs/jobs.ts';
import { planRun } from '../shared/runs/plan.ts';

const env = readEnvironment([
  'BUCKET_NAME',
  'PLAN_QUEUE_URL',
  'FETCH_QUEUE_URL',
  'COMPOSE_QUEUE_URL',
  'ANNOUNCEMENTS_TOPIC_ARN',
  'KOJI_CONNECTIONS',
]);
const backend = openBackend(env);
const mirror = mirrorOpener(backend, env);

export const handler = jobHandler(backend, 'plan', PlanQueueJob, async (job, signal) =>
  job.kind === 'plan' ? planRun(await mirror(), job, signal) : registerCompose(await mirror(), job, signal),
);
