import type { DirectoryStore } from '../storage/directory-store.ts';
import { DAY_MS } from './holders.ts';
import type { LifecycleRule } from './lifecycle.ts';

export interface Deleted {
  files: number;
  bytes: number;
}

/** Does to a directory what S3 does with the rules. A directory keeps no old versions, so a deletion is final. */
export async function applyLifecycle(
  store: DirectoryStore,
  rules: readonly LifecycleRule[],
  nowMs: number,
): Promise<Deleted> {
  const deleted = { files: 0, bytes: 0 };
  const remove = async (key: string, version: string | undefined): Promise<void> => {
    const removed = await store.remove(key, version);
    deleted.files += Number(removed !== undefined);
    deleted.bytes += removed?.sizeBytes ?? 0;
  };
  for (const { idle, prefix, expireDays, abortUploadsDays } of rules) {
    if (abortUploadsDays !== undefined) await store.discardDrafts(nowMs - abortUploadsDays * DAY_MS);
    if (expireDays === undefined) continue;
    // This rule's one day is only the least that S3 allows.
    if (idle) for await (const { key, version } of store.takeIdleTags()) await remove(key, version);
    if (idle || prefix === undefined) continue;
    for await (const { key, modifiedAtMs } of store.list(prefix)) {
      if (modifiedAtMs + expireDays * DAY_MS <= nowMs) await remove(key, undefined);
    }
  }
  return deleted;
}
