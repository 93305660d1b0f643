import type { SQSRecord } from 'aws-lambda';
import { messageOf } from '../errors.ts';
import { giveUp } from '../runs/dead-letters.ts';
import { Job } from '../runs/jobs.ts';
import type { LambdaBackend } from './backend.ts';
import { parseJob } from './messages.ts';

const LOGGED_CHARACTERS = 2000;

/** Ends the run of a dead-lettered job. A message that is no job is dropped, since no retry would make it one. */
export async function settleDeadLetter(backend: LambdaBackend, message: SQSRecord): Promise<void> {
  let job: Job;
  try {
    job = parseJob(backend, Job, message);
  } catch (error) {
    const fields = { messageId: message.messageId, body: message.body.slice(0, LOGGED_CHARACTERS) };
    backend.telemetry.log('error', 'Dropped an unreadable message', { ...fields, error: messageOf(error) });
    return backend.telemetry.measure('UnreadableJobs', 1);
  }
  await giveUp(backend, job);
}
