import { buildCompose } from '../compose/build.ts';
import { registerCompose } from '../compose/register.ts';
import type { Mirror } from '../mirror/mirror.ts';
import { fetchBatch } from './fetch-batch.ts';
import type { Job } from './jobs.ts';
import { planRun } from './plan.ts';
import { verifyBatch } from './verify-batch.ts';

/** Does any job, as the function behind its queue would. */
export function work(mirror: Mirror, job: Job, signal: AbortSignal): Promise<void> {
  switch (job.kind) {
    case 'plan':
      return planRun(mirror, job, signal);
    case 'fetch':
      return fetchBatch(mirror, job, signal);
    case 'compose':
      return buildCompose(mirror, job, signal);
    case 'register':
      return registerCompose(mirror, job, signal);
    case 'verify':
      return verifyBatch(mirror, job, signal);
  }
}
