import { openBackend } from '../shared/lambda/backend.ts';
import { readEnvironment } from '../shared/lambda/environment.ts';
import { keepYoungHeapSmall } from '../shared/lambda/heap.ts';
import { jobHandler } from '../shared/lambda/job-handler.ts';
import { mirrorOpener } from '../shared/lambda/mirror.ts';
import { BatchJob } from '../shared/runs/jobs.ts';
import { work } from '../shared/runs/work.ts';

keepYoungHeapSmall();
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

export const handler = jobHandler(backend, 'fetch', BatchJob, async (job, signal) => work(await mirror(), job, signal));
