// How the mirror is doing, as plain data. Its cost follows the size of the configuration, and not of the mirror.
import { getComposes, lastBegunIds, newestComposes } from '../catalog/compose-order.ts';
import { type Compose, orderOf } from '../catalog/composes.ts';
import { listLatest } from '../catalog/latest.ts';
import { listNewest, type Snapshot } from '../catalog/snapshots.ts';
import {
  freshAtMs,
  type LastLook,
  REFRESHES,
  RefreshState,
  readLastLook,
  readTagStates,
  readTriggerStates,
  type TagState,
  type TriggerState,
} from '../follow/state.ts';
import type { Mirror } from '../mirror/mirror.ts';
import { type Count, lastCount } from '../retention/count.ts';
import { getRun, hasEnded, openRuns, type Run, recentRuns } from '../runs/run.ts';
import { readPartition } from '../storage/format.ts';
import { type ComposeAttempt, failedComposesOf } from './failed-composes.ts';

const RECENT_RUNS = 20;
const OPEN_RUNS_READ = 20;
export const RECENT_COMPOSES = 15;

export interface TagStatus extends TagState {
  /** The last time at which the mirror is known to have had what the tag had. Undefined until its first run ends. */
  readonly freshAtMs: number | undefined;
}

export interface RunsStatus {
  readonly atMs: number;
  /** The oldest of the runs under way, and how many others there are. */
  readonly openRuns: readonly Run[];
  readonly moreOpenRuns: number;
  /** Runs that have ended, newest first. */
  readonly recentRuns: readonly Run[];
}

export interface MirrorStatus extends RunsStatus {
  readonly lastLook: LastLook;
  readonly tags: readonly TagStatus[];
  /** Of the composes that start by themselves, with the compose's name as `sk`. */
  readonly triggers: readonly TriggerState[];
  /** Of the snapshots, with `name/arch` as `sk`, and of the tags' lists of repositories, with `tag NAME`. */
  readonly refreshes: readonly RefreshState[];
  /** Newest first, whatever their status. */
  readonly recentComposes: readonly Compose[];
  /** For each name, its last attempt if that failed. */
  readonly failedComposes: readonly ComposeAttempt[];
  /** The compose that each `latest-` name points to. */
  readonly latestComposes: readonly Compose[];
  /** The newest of each repository and arch. */
  readonly snapshots: readonly Snapshot[];
  /** Undefined if nothing has counted it yet. */
  readonly storage: Count | undefined;
}

export async function readMirrorStatus(mirror: Mirror): Promise<MirrorStatus> {
  const { table } = mirror;
  const [lastLook, tags, triggers, refreshes, runs, composes, snapshots, storage] = await Promise.all([
    readLastLook(table),
    readTagStates(table),
    readTriggerStates(table),
    readPartition(table, REFRESHES, RefreshState),
    readRunsStatus(mirror),
    readComposes(mirror),
    listNewest(table),
    lastCount(table),
  ]);
  return {
    ...runs,
    recentComposes: composes.recent,
    latestComposes: composes.latest,
    failedComposes: failedComposesOf(composes.all, runs.recentRuns, [...triggers.values()]),
    lastLook,
    tags: [...tags.values()].map((tag) => ({ ...tag, freshAtMs: freshAtMs(tag, lastLook) })),
    triggers: [...triggers.values()],
    refreshes: [...refreshes.values()],
    snapshots,
    storage,
  };
}

export async function readRunsStatus(mirror: Mirror): Promise<RunsStatus> {
  const ids: string[] = [];
  for await (const { id } of openRuns(mirror)) ids.push(id);
  const recent = await recentRuns(mirror, RECENT_RUNS);
  const open = await Promise.all(
    ids.slice(0, OPEN_RUNS_READ).map((id) => recent.find((run) => run.id === id) ?? getRun(mirror, id)),
  );
  return {
    atMs: mirror.now(),
    openRuns: open.flatMap((run) => (run && !hasEnded(run) ? run : [])),
    moreOpenRuns: Math.max(0, ids.length - OPEN_RUNS_READ),
    recentRuns: recent.filter(hasEnded),
  };
}

/** `all` also has the compose of each name that began last. */
async function readComposes({ table }: Mirror): Promise<Record<'recent' | 'latest' | 'all', Compose[]>> {
  const [recent, pointers, lastIds] = await Promise.all([
    newestComposes(table, RECENT_COMPOSES),
    listLatest(table),
    lastBegunIds(table),
  ]);
  const latestIds = pointers.map(({ id }) => id);
  const otherIds = [...latestIds, ...lastIds].filter((id) => !recent.some((compose) => compose.id === id));
  const all = [...recent, ...(await getComposes(table, otherIds)).values()].sort((a, b) => orderOf(b) - orderOf(a));
  return { recent, latest: all.filter(({ id }) => latestIds.includes(id)), all };
}
