import { buildCompose } from '../shared/compose/build.ts';
import { openBackend } from '../shared/lambda/backend.ts';
import { readEnvironment } from '../shared/lambda/environment.ts';
import { jobHandler } from '../shared/lambda/job-handler.ts';
import { ComposeJob } from '../shared/runs/jobs.ts';

const env = readEnvironment(['BUCKET_NAME', 'PLAN_QUEUE_URL', 'COMPOSE_QUEUE_URL', 'ANNOUNCEMENTS_TOPIC_ARN']);
const backend = openBackend(env);

export const handler = jobHandler(backend, 'compose', ComposeJob, (job, signal) => buildCompose(backend, job, signal));
