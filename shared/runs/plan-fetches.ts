import { type Entry, isFile } from '../koji/entries.ts';
import type { Failure, KojiFile } from '../koji/files.ts';
import { unsignedFailure } from '../koji/signatures.ts';
import type { FileList } from '../mirror/file-lists.ts';
import { checkPresence } from '../mirror/presence.ts';
import { keyOfFile } from '../mirror/records.ts';
import { inBatches, newBatch } from './batch.ts';
import type { FetchJob } from './jobs.ts';
import type { Plan } from './plan-document.ts';
import type { Worker } from './runner.ts';

export function keysOf(entries: readonly Entry[]): string[] {
  return entries.filter(isFile).map((file) => keyOfFile(file));
}

export function bytesOf(files: readonly KojiFile[]): number {
  return files.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
}

/** Looks at what is stored, so the run's root has to be registered first. */
export async function planEntries(
  mirror: Worker,
  id: string,
  list: FileList,
  sigkeys: readonly string[],
): Promise<Plan> {
  const { present, busy, lacking } = await checkPresence(mirror, list.rows.filter(isFile));
  const failures = list.rows.flatMap((entry) => failuresOf(entry, sigkeys));
  const { event, skipped } = list.head;
  const head = {
    event,
    skipped,
    files: list.rows.length,
    present: present.length,
    presentBytes: bytesOf(present),
    failures,
  };
  return { head, rows: fetchJobs(mirror, id, lacking.concat(busy)) };
}

function failuresOf(entry: Entry, sigkeys: readonly string[]): Failure[] {
  if (entry.kind === 'unsigned') return [unsignedFailure(entry.rpm, sigkeys, entry.has)];
  return entry.kind === 'failure' ? [entry.failure] : [];
}

export function fetchJobs({ limits, connections }: Worker, runId: string, files: readonly KojiFile[]): FetchJob[] {
  // Even of large files, a batch holds enough to use several connections. But a staged file needs all of a
  // worker's bandwidth, and may take many turns, so it shares them with no other.
  const weigh = ({ sizeBytes }: KojiFile): number =>
    sizeBytes > limits.stageOverBytes
      ? limits.batchBytes
      : Math.min(sizeBytes, limits.batchBytes / Math.max(4, connections));
  const groups = inBatches(files, weigh, limits.batchFiles, limits.batchBytes);
  return groups.map((group, batch) => ({ kind: 'fetch', ...newBatch(runId, batch), files: group }));
}
