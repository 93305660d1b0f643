import * as z from 'zod';
import { Failure } from '../koji/files.ts';
import { KojiEvent } from '../koji/listing.ts';
import type { Document } from '../storage/documents.ts';
import { BatchJob } from './jobs.ts';

const PlanHead = z.object({
  event: KojiEvent.optional(),
  files: z.number(),
  present: z.number(),
  /** For a dry run. */
  presentBytes: z.number().optional(),
  skipped: z.number(),
  waiting: z.number().optional(),
  failures: z.array(Failure),
});

/** What a run found when it began, and its batches. */
export const Plan = { head: PlanHead, row: BatchJob };
export type Plan = Document<z.infer<typeof PlanHead>, BatchJob>;

export function planKey(runId: string): string {
  return `runs/${runId}/plan.jsonl.gz`;
}
