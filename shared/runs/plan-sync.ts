import { ComposeList } from '../compose/prepare.ts';
import type { Failure, KojiFile } from '../koji/files.ts';
import { pinEvent } from '../koji/listing.ts';
import { type Entry, isFile, resolveSelection } from '../koji/selection.ts';
import { unsignedFailure } from '../koji/signatures.ts';
import { FileList, listKey } from '../mirror/file-lists.ts';
import type { Mirror } from '../mirror/mirror.ts';
import { checkPresence } from '../mirror/presence.ts';
import { registerRunRoot } from '../retention/roots.ts';
import { documentOnce, readDocument } from '../storage/documents.ts';
import { inBatches, newBatch } from './batch.ts';
import type { FetchJob } from './jobs.ts';
import type { Plan } from './plan-document.ts';
import type { SyncRequest } from './run.ts';

export async function planSync(mirror: Mirror, id: string, request: SyncRequest, signal: AbortSignal): Promise<Plan> {
  const list = await documentOnce(mirror.store, listKey(id), FileList, async () => {
    const event = await pinEvent(mirror.koji, request.event, signal);
    const { entries, skipped } = await resolveSelection(mirror.koji, request.selection, event.id, signal);
    return { head: { event, skipped }, rows: entries };
  });
  return planList(mirror, id, list, request.selection.sigkeys);
}

export async function planCompose(mirror: Mirror, id: string): Promise<Plan> {
  const list = await readDocument(mirror.store, listKey(id), ComposeList);
  if (!list) throw new Error(`The file list of run ${id} has gone.`);
  return planList(mirror, id, list, list.head.config.sigkeys);
}

async function planList(mirror: Mirror, id: string, list: FileList, sigkeys: readonly string[]): Promise<Plan> {
  await registerRunRoot(mirror, id, listKey(id));

  const { present, busy, lacking } = await checkPresence(mirror, list.rows.filter(isFile));
  const failures = list.rows.flatMap((entry) => failuresOf(entry, sigkeys));
  const { event, skipped } = list.head;
  const head = { event, skipped, files: list.rows.length, present: present.length, failures };
  return { head, rows: fetchJobs(mirror, id, lacking.concat(busy)) };
}

function failuresOf(entry: Entry, sigkeys: readonly string[]): Failure[] {
  if (entry.kind === 'unsigned') return [unsignedFailure(entry.rpm, sigkeys, entry.has)];
  return entry.kind === 'failure' ? [entry.failure] : [];
}

export function fetchJobs({ limits, connections }: Mirror, runId: string, files: readonly KojiFile[]): FetchJob[] {
  // Even of large files, a batch holds enough to use several connections.
  const weigh = (file: KojiFile): number => Math.min(file.sizeBytes, limits.batchBytes / Math.max(4, connections));
  const groups = inBatches(files, weigh, limits.batchFiles, limits.batchBytes);
  return groups.map((group, batch) => ({ kind: 'fetch', ...newBatch(runId, batch), files: group }));
}
