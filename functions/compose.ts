import { buildCompose } from '../shared/compose/build.ts';
import { openBackend } from '../shared/lambda/backend.ts';
import { readEnvironment } from '../shared/lambda/environment.ts';
import { jobHandler } from '../shared/lambda/job-handler.ts';
import { ComposeJob } from '../shared/runs/jobs.ts';

const backend = openBackend(readEnvironment(['BUCKET_NAME', 'PLAN_QUEUE_URL', 'COMPOSE_QUEUE_URL']));

export const handler = jobHandler(backend, 'compose', ComposeJob, (job, signal) => buildCompose(backend, job, signal));
