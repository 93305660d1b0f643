import { setImmediate } from 'node:timers/promises';
import type { Snapshot } from '../catalog/snapshots.ts';
import type { Mirror } from '../mirror/mirror.ts';
import { allRecords, type ObjectRecord, REPO_FILES_PREFIX } from '../mirror/records.ts';
import { Needs, type Policy, takeCensus } from './holders.ts';
import { reasonToKeep } from './reason-to-keep.ts';
import { storedSnapshots, unheldSnapshots } from './snapshots.ts';
import { count, noUsage, type Usage } from './usage.ts';

const RECORDS_A_TURN = 500;

export interface Unneeded {
  readonly key: string;
  readonly bytes: number;
  readonly reason: string;
  /** How far it has got: not yet marked, a candidate, or tagged for deletion. */
  readonly stage: 'unmarked' | 'candidate' | 'idle';
}

export interface Survey {
  readonly usage: Usage;
  readonly composes: readonly string[];
  readonly snapshots: readonly Snapshot[];
  readonly files: readonly Unneeded[];
}

/** What is stored, what holds it, and what sweeps would remove. It changes nothing. */
export async function survey(mirror: Mirror, policy: Policy, signal?: AbortSignal): Promise<Survey> {
  const { store } = mirror;
  const census = await takeCensus(mirror, policy);
  // A directory's table answers without waiting, which would keep a server from its clients.
  const giveWay = (): Promise<void> => setImmediate(undefined, { signal });
  const needs = await Needs.of(mirror, census, giveWay);
  const nowMs = mirror.now();
  const usage = noUsage();
  const files: Unneeded[] = [];
  let seen = 0;
  for await (const [key, record] of allRecords(mirror.table)) {
    if (++seen % RECORDS_A_TURN === 0) await giveWay();
    const { stored, mark, goneAtMs } = record;
    // A record outlasts its object. In a bucket, it is left to the sweep to notice that.
    const gone = mark === 'idle' && (store.headIsFree ? !(await store.head(key)) : goneAtMs !== undefined);
    if (!stored || gone) continue;
    const reason = mark === 'idle' ? undefined : reasonToKeep(key, record, needs, policy, nowMs);
    count(usage, reason, stored.sizeBytes);
    if (reason) continue;
    const stage = mark === 'candidate' || mark === 'idle' ? mark : 'unmarked';
    files.push({ key, bytes: stored.sizeBytes, reason: whyUnneeded(key, record), stage });
  }
  const ending = new Set(census.overdue.map(({ runId }) => runId));
  const roots = census.live.flatMap(({ root }) => (ending.has(root.sk) ? [] : root));
  const snapshots = unheldSnapshots(await storedSnapshots(mirror.table), roots);
  return {
    usage,
    snapshots,
    composes: census.overdue.map(({ id }) => id),
    files: files.sort((a, b) => (a.key < b.key ? -1 : 1)),
  };
}

function whyUnneeded(key: string, { usedAtMs = 0 }: ObjectRecord): string {
  if (key.startsWith('retained/')) return 'replaced in Koji, and in no live compose';
  if (key.startsWith(REPO_FILES_PREFIX)) return 'in no live snapshot, and not used lately';
  return `in no live compose, watched tag or recent sync, and last used ${new Date(usedAtMs).toISOString().slice(0, 10)}`;
}
