import {
  fileOfRow,
  getNewest,
  markPublished,
  publishSnapshot,
  readSnapshotList,
  Snapshot,
  snapshotListKey,
} from '../catalog/snapshots.ts';
import { FileError, NotInKoji } from '../koji/files.ts';
import { checkPresence } from '../mirror/presence.ts';
import { keyOfFile } from '../mirror/records.ts';
import { registerRoot } from '../mirror/roots.ts';
import { RepositoryError } from '../repodata/repository-error.ts';
import { finishRun } from '../runs/ending.ts';
import type { Plan } from '../runs/plan-document.ts';
import { bytesOf, fetchJobs } from '../runs/plan-fetches.ts';
import { type Run, updateRun } from '../runs/run.ts';
import type { RunKind, Worker } from '../runs/runner.ts';
import { absent } from '../storage/conditions.ts';
import { writeDocument } from '../storage/documents.ts';
import { parseStored, unlessDamaged } from '../storage/format.ts';
import { findRepomd, MAX_READS } from './find-repomd.ts';
import { digestOf, readSnapshot } from './read-snapshot.ts';
import { SnapshotRequest, sourceFor } from './sources.ts';

/** Takes a snapshot of one arch of a repository. It is published once the run has finished, and not otherwise. */
export const SNAPSHOT: RunKind<SnapshotRequest> = {
  name: 'snapshot',
  request: SnapshotRequest,
  subject: ({ name, arch }) => `repository ${name} for ${arch}`,
  prepare,
  plan,
  async settle(mirror, { id, state, snapshot }) {
    if (state !== 'finished' || snapshot?.id !== id) return {};
    await markPublished(mirror.store, id);
    await publishSnapshot(mirror, parseStored(Snapshot, snapshot, `The record of run ${id}`));
    return { type: 'snapshot.finished' };
  },
};

/** Writes the run's list. If the upstream is as it was, that is a copy of the newest snapshot's, with that one's ID. */
async function prepare(mirror: Worker, run: Run, request: SnapshotRequest, signal: AbortSignal): Promise<boolean> {
  const { store, table, config } = mirror;
  const key = snapshotListKey(run.id);
  if (await store.head(key)) return true;
  const source = await sourceFor(table, config, request);
  const last = await getNewest(table, source.name, source.arch);
  try {
    let found = await findRepomd(mirror, source, last, signal);
    for (let reads = 1; ; reads++) {
      const digest = digestOf(source, found);
      const same = digest === last?.digest ? Snapshot.parse(last) : undefined;
      if (same && request.ifChanged) {
        // Unless another delivery of this job has found a change meanwhile.
        await finishRun(mirror, run.id, { set: { unchanged: true, snapshot: same }, condition: absent('snapshot') });
        return false;
      }
      try {
        const list = await readSnapshot({ mirror, runId: run.id, source, found, signal });
        const kept = same && (await unlessDamaged(readSnapshotList(store, same.id)));
        await writeDocument(store, key, kept ? { ...list, head: { ...list.head, snapshot: same } } : list, 'absent');
        return true;
      } catch (error) {
        if (!(error instanceof RepositoryError) || reads === MAX_READS) throw error;
        // Publishing anew removes or replaces the files that the earlier repomd.xml lists.
        found = await findRepomd(mirror, source, last, signal).catch(() => found);
        if (digestOf(source, found) === digest) throw error;
      }
    }
  } catch (error) {
    signal.throwIfAborted();
    if (!(error instanceof RepositoryError || error instanceof FileError)) throw error;
    throw new NotInKoji(`No snapshot was taken: ${error.message}`, { cause: error });
  }
}

async function plan(mirror: Worker, runId: string): Promise<Plan> {
  const { head, rows } = await readSnapshotList(mirror.store, runId);
  const { snapshot } = head;
  const all = rows.map((row) => fileOfRow(head, row));
  await registerRoot(mirror, runId, 'snapshot', all.map(keyOfFile));
  await updateRun(mirror, runId, { set: { snapshot } });
  const wanted = snapshot.onDemand ? all.slice(0, all.length - snapshot.packages) : all;
  const files = [...new Map(wanted.map((file) => [file.checksum, file])).values()];
  const { present, busy, lacking } = await checkPresence(mirror, files);
  return {
    head: { files: files.length, present: present.length, presentBytes: bytesOf(present), skipped: 0, failures: [] },
    rows: fetchJobs(mirror, runId, lacking.concat(busy)),
  };
}
