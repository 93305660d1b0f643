import type { Backend } from '../mirror/mirror.ts';
import type { BatchJob } from './jobs.ts';
import { RUN_DAYS } from './run.ts';

/**
 * Each copy of a batch would hand back a copy of its own, so duplicates would multiply with every hop. At each hop the
 * first hand-back to arrive takes the lead, and the others are dropped. The leader's message stays on the queue until
 * its work is passed on, so the batch is never left without one.
 */
export async function takeLead({ table, now }: Backend, job: BatchJob): Promise<boolean> {
  const { runId, batch, hops, handBackId } = job;
  if (handBackId === undefined) return true;
  const ttl = Math.floor(now() / 1000) + RUN_DAYS * 86_400;
  const condition = 'attribute_not_exists(#hops) OR #hops < :hops OR #handBackId = :handBackId';
  const change = { set: { hops, handBackId, ttl }, condition, values: { hops, handBackId } };
  return (await table.update({ pk: `batch#${runId}#${batch}`, sk: '-' }, change)) !== undefined;
}
