import * as z from 'zod';
import { Failure, KojiFile } from '../koji/files.ts';

export const Tally = z.object({
  fetched: z.number(),
  present: z.number(),
  /** Counted among the fetched too. */
  rebuilt: z.number(),
  failed: z.number(),
  bytes: z.number(),
});
export type Tally = z.infer<typeof Tally>;

export const NO_FILES: Tally = { fetched: 0, present: 0, rebuilt: 0, failed: 0, bytes: 0 };

/** A batch carries its results so far from one worker to the next, and is counted once, when it ends. */
const batch = {
  runId: z.string(),
  batch: z.number(),
  tally: Tally,
  failures: z.array(Failure),
  /** Files that Koji need not have, and does not. */
  absent: z.number().optional(),
  /** Times it was handed back; of those, times in a row that a whole invocation achieved nothing, and retries. */
  hops: z.number(),
  stalls: z.number(),
  retries: z.number(),
  /** Tells one hand-back from another at the same hop. */
  handBackId: z.string().optional(),
};

export const PlanJob = z.object({ kind: z.literal('plan'), runId: z.string() });
export type PlanJob = z.infer<typeof PlanJob>;

export const FetchJob = z.object({ kind: z.literal('fetch'), ...batch, files: z.array(KojiFile) });
export type FetchJob = z.infer<typeof FetchJob>;

export const VerifyJob = z.object({
  kind: z.literal('verify'),
  ...batch,
  repair: z.boolean(),
  keys: z.array(z.string()),
  /** Found wrong so far, and to be fetched again. */
  damaged: z.array(KojiFile),
});
export type VerifyJob = z.infer<typeof VerifyJob>;

export const BatchJob = z.discriminatedUnion('kind', [FetchJob, VerifyJob]);
export type BatchJob = z.infer<typeof BatchJob>;

export const ComposeJob = z.object({ kind: z.literal('compose'), runId: z.string() });
export type ComposeJob = z.infer<typeof ComposeJob>;

export const RegisterJob = z.object({
  kind: z.literal('register'),
  runId: z.string(),
  composeId: z.string(),
  /** Why it was given up. All that is left then is to give the reservation back. */
  givenUp: z.string().optional(),
});
export type RegisterJob = z.infer<typeof RegisterJob>;

export const PlanQueueJob = z.discriminatedUnion('kind', [PlanJob, RegisterJob]);

export const Job = z.discriminatedUnion('kind', [PlanJob, FetchJob, VerifyJob, ComposeJob, RegisterJob]);
export type Job = z.infer<typeof Job>;

export type QueueName = 'plan' | 'fetch' | 'compose';

export function queueOf(job: Job): QueueName {
  if (job.kind === 'register') return 'plan';
  return job.kind === 'verify' ? 'fetch' : job.kind;
}

/** SQS, or a pool in this process. A job may be delivered more than once, and in any order. */
export interface Queue {
  send(jobs: readonly Job[], delaySeconds?: number): Promise<void>;
}

/** A job that throws is delivered again, up to this many times in all, and then ends its run as failed. */
export const MAX_DELIVERIES = 5;
