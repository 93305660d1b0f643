// Leads each job to the code of its kind.

import { giveUpRun } from '../runs/dead-letters.ts';
import { fetchBatch } from '../runs/fetch-batch.ts';
import type { QueueName } from '../runs/jobs.ts';
import { FetchJob, Job, PlanJob } from '../runs/jobs.ts';
import { planRun } from '../runs/plan.ts';
import type { JobKind, Runner, Worker } from '../runs/runner.ts';
import { parseStored } from '../storage/format.ts';
import { RUN_KINDS } from './kinds.ts';
import { PREVIEW } from './preview.ts';

const PLAN: JobKind<PlanJob> = { name: 'plan', job: PlanJob, queue: 'plan', work: planRun };
const FETCH: JobKind<FetchJob> = { name: 'fetch', job: FetchJob, queue: 'fetch', work: fetchBatch };
const JOB_KINDS: readonly JobKind[] = [PLAN, FETCH, PREVIEW, ...RUN_KINDS.flatMap(({ jobs = [] }) => jobs)];

function kindOfJob({ kind }: Job): JobKind {
  const found = JOB_KINDS.find(({ name }) => name === kind);
  if (!found) throw new Error(`This release knows no job of the kind ${JSON.stringify(kind)}.`);
  return found;
}

/** A job as a queue delivered it. Throws if it is none. */
export function readJob(value: unknown, what: string): Job {
  return parseStored(kindOfJob(parseStored(Job, value, what)).job, value, what);
}

export function queueOf(job: Job): QueueName {
  const { queue } = kindOfJob(job);
  return queue === 'fetch' && job.bulk === true ? 'bulk' : queue;
}

export function work(mirror: Worker, job: Job, signal: AbortSignal): Promise<void> {
  return kindOfJob(job).work(mirror, job, signal);
}

/** For the function behind the compose queue. */
export function workWithoutKoji(mirror: Runner, job: Job, signal: AbortSignal): Promise<void> {
  const kind = kindOfJob(job);
  if (kind.queue !== 'compose') throw new Error(`A ${job.kind} job belongs on the ${kind.queue} queue.`);
  return kind.work(mirror, job, signal);
}

/** Does what is left to do for a job that its queue has given up on. */
export function giveUp(mirror: Runner, job: Job, error?: unknown): Promise<void> {
  return (kindOfJob(job).giveUp ?? giveUpRun)(mirror, job, error);
}
