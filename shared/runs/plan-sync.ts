import { ComposeList } from '../compose/list.ts';
import { watchOfTag } from '../events/watches.ts';
import { type Entry, isFile } from '../koji/entries.ts';
import type { Failure, KojiFile } from '../koji/files.ts';
import { pinEvent } from '../koji/listing.ts';
import { resolveSelection, Selection } from '../koji/selection.ts';
import { unsignedFailure } from '../koji/signatures.ts';
import { askingOf } from '../mirror/asking.ts';
import { FileList, listKey } from '../mirror/file-lists.ts';
import type { Mirror } from '../mirror/mirror.ts';
import { checkPresence } from '../mirror/presence.ts';
import { kojiKey } from '../mirror/records.ts';
import { registerRoot } from '../retention/roots.ts';
import { documentOnce, readDocument } from '../storage/documents.ts';
import { inBatches, newBatch } from './batch.ts';
import type { FetchJob } from './jobs.ts';
import type { Plan } from './plan-document.ts';
import type { SyncRequest } from './run.ts';

export async function planSync(mirror: Mirror, id: string, request: SyncRequest, signal: AbortSignal): Promise<Plan> {
  const list = await documentOnce(mirror.store, listKey(id), FileList, async () => {
    const event = await pinEvent(mirror.koji, request.event, signal);
    const { entries, skipped } = await resolveSelection(askingOf(mirror, signal), request.selection, event.id);
    return { head: { event, skipped }, rows: entries };
  });
  const { selection, event } = request;
  const asConfigured =
    event === undefined && mirror.config.tags.some((tag) => isSame(watchOfTag(tag).selection, selection));
  await registerRoot(mirror, id, { kind: 'sync', tag: asConfigured ? selection.tag : undefined }, keysOf(list.rows));
  return planEntries(mirror, id, list, selection.sigkeys);
}

export async function planCompose(mirror: Mirror, id: string): Promise<Plan> {
  const list = await readDocument(mirror.store, listKey(id), ComposeList);
  if (!list) throw new Error(`The file list of run ${id} has gone.`);
  await registerRoot(mirror, id, { kind: 'compose' }, keysOf(list.rows));
  return planEntries(mirror, id, list, list.head.config.sigkeys);
}

export async function planPull(mirror: Mirror, id: string, file: KojiFile): Promise<Plan> {
  await registerRoot(mirror, id, { kind: 'pull' }, keysOf([file]));
  return { head: { files: 1, present: 0, skipped: 0, failures: [] }, rows: fetchJobs(mirror, id, [file]) };
}

function isSame(a: Selection, b: Selection): boolean {
  const text = (selection: Selection): string => JSON.stringify(Selection.parse(selection));
  return text(a) === text(b);
}

export function keysOf(entries: readonly Entry[]): string[] {
  return entries.filter(isFile).map((file) => kojiKey(file.path));
}

/** Looks at what is stored, so the run's root has to be registered first. */
export async function planEntries(
  mirror: Mirror,
  id: string,
  list: FileList,
  sigkeys: readonly string[],
): Promise<Plan> {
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

function fetchJobs({ limits, connections }: Mirror, runId: string, files: readonly KojiFile[]): FetchJob[] {
  // Even of large files, a batch holds enough to use several connections. But a staged file has to be read back
  // within one invocation, so it shares that with no other.
  const weigh = ({ sizeBytes }: KojiFile): number =>
    sizeBytes > limits.stageOverBytes
      ? limits.batchBytes
      : Math.min(sizeBytes, limits.batchBytes / Math.max(4, connections));
  const groups = inBatches(files, weigh, limits.batchFiles, limits.batchBytes);
  return groups.map((group, batch) => ({ kind: 'fetch', ...newBatch(runId, batch), files: group }));
}
