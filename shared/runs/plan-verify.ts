import type { Backend } from '../mirror/mirror.ts';
import { allRecords } from '../mirror/records.ts';
import { inBatches, newBatch } from './batch.ts';
import type { Plan } from './plan-document.ts';
import type { VerifyRequest } from './run.ts';

/** Reading from the store is much faster than from Koji, so a batch can hold more. */
const BATCH_FACTOR = 4;

export async function planVerify({ table, limits }: Backend, runId: string, { repair }: VerifyRequest): Promise<Plan> {
  const objects: { key: string; sizeBytes: number }[] = [];
  for await (const [key, { stored, mark }] of allRecords(table)) {
    if (stored && mark !== 'idle') objects.push({ key, sizeBytes: stored.sizeBytes });
  }
  const groups = inBatches(objects, (object) => object.sizeBytes, limits.batchFiles, limits.batchBytes * BATCH_FACTOR);
  return {
    head: { files: objects.length, present: 0, skipped: 0, failures: [] },
    rows: groups.map((group, batch) => ({
      kind: 'verify',
      ...newBatch(runId, batch),
      repair,
      keys: group.map((object) => object.key),
      damaged: [],
    })),
  };
}
