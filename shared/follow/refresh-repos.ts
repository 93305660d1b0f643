// Starts the runs that keep the snapshots of other repositories, and the tags' lists of them, up to date.

import { sha256Of } from '../repodata/repomd.ts';
import type { ExternalsRequest } from '../repos/externals-kind.ts';
import { type SnapshotRequest, sourcesOf } from '../repos/sources.ts';
import type { RunRequest } from '../runs/run.ts';
import type { Worker } from '../runs/runner.ts';
import { isAhead } from '../runtime/time.ts';
import { readPartition } from '../storage/format.ts';
import { beginRun, followUp, type LastLook, REFRESHES, RefreshState, retryDelayMs } from './state.ts';

const EXTERNAL_MINUTES = 60;

/** Which of them to start: all, those whose time has come, or only those that have never run as they are now. */
export type Due = 'all' | 'due' | 'new';

interface Refresh {
  readonly sk: string;
  readonly request: RunRequest;
  readonly settings: unknown;
  readonly minutes: number;
}

export async function refreshRepos(mirror: Worker, due: Due, previous: LastLook): Promise<RefreshState[]> {
  const { table, config } = mirror;
  const tags = config.tags.filter(({ externalRepos }) => externalRepos);
  // Once the last repository has left the configuration, there is still its record to delete.
  if (config.repos.length + tags.length === 0 && previous.hasRefreshes === false) return [];
  const stored = await readPartition(table, REFRESHES, RefreshState);
  const states: RefreshState[] = [];
  for (const tag of tags) {
    const request: ExternalsRequest = { kind: 'externals', tag: tag.name };
    const refresh = { sk: `tag ${tag.name}`, request, settings: tag.arches, minutes: EXTERNAL_MINUTES };
    states.push(await advance(mirror, refresh, stored.get(refresh.sk), due));
  }
  // After the tags, so that a listing which has just been concluded is followed by its snapshots at once.
  for (const source of await sourcesOf(table, config)) {
    const { name, arch, repo } = source;
    const request: SnapshotRequest = { kind: 'snapshot', name, arch, ifChanged: true };
    const settings = [source, config.koji.externalHosts];
    const refresh = { sk: `${name}/${arch}`, request, settings, minutes: repo?.refreshMinutes ?? EXTERNAL_MINUTES };
    states.push(await advance(mirror, refresh, stored.get(refresh.sk), due));
  }
  for (const { pk, sk } of stored.values())
    if (!states.some((state) => state.sk === sk)) await table.delete({ pk, sk });
  return states;
}

async function advance(
  mirror: Worker,
  { sk, request, settings: given, minutes }: Refresh,
  stored: RefreshState | undefined,
  due: Due,
): Promise<RefreshState> {
  const nowMs = mirror.now();
  const intervalMs = minutes * 60_000;
  const fresh: RefreshState = { pk: REFRESHES, sk, revision: 0, failures: 0, settings: '' };
  const state = await followUp(mirror, stored ?? fresh, (ended, run) => {
    const failures = run?.state === 'finished' ? 0 : ended.failures + 1;
    const waitMs = failures > 0 ? Math.min(intervalMs, retryDelayMs(run, failures)) : intervalMs;
    return { ...ended, failures, dueAtMs: nowMs + waitMs };
  });
  const settings = sha256Of(JSON.stringify([given]));
  const { active, dueAtMs = 0 } = state;
  const isDue = due === 'all' || (due === 'due' && (dueAtMs <= nowMs || isAhead(dueAtMs - intervalMs, nowMs)));
  return !active && (isDue || state.settings !== settings) ? beginRun(mirror, { ...state, settings }, request) : state;
}
