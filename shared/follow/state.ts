// What the watcher remembers between looks at the hub.

import * as z from 'zod';
import { TAGS } from '../catalog/tag-cursors.ts';
import { CUT_SHORT } from '../runs/ending.ts';
import type { Run } from '../runs/run.ts';
import { getRun, hasEnded, newRunId, RunRequest, timeOfRunId } from '../runs/run.ts';
import type { Runner } from '../runs/runner.ts';
import { startRun } from '../runs/start.ts';
import { equals } from '../storage/conditions.ts';
import { parseStored, readPartition } from '../storage/format.ts';
import type { Item, Key, Table } from '../storage/table.ts';
import { Summary } from './summary.ts';

const common = {
  pk: z.string(),
  sk: z.string(),
  /** Counts the writes, so that a watcher that was paused cannot undo its successor's. */
  revision: z.number(),
  /** The one run under way. It is recorded here before it is started, so no crash can start a second. */
  active: z.object({ id: z.string(), request: RunRequest, queued: z.boolean() }).optional(),
  /** Runs in a row that failed. */
  failures: z.number().default(0),
};

export const TagState = z.object({
  ...common,
  /** The selection that `current` was listed for, as JSON. */
  settings: z.string(),
  sigkeys: z.array(z.string()),
  /** The cursor: the last list that was mirrored. */
  current: Summary.extend({ runId: z.string(), adoptedAtMs: z.number(), fullAtMs: z.number() }).optional(),
  /** When the content last changed, which is what starts composes. */
  changedAtMs: z.number().default(0),
  /** Packages with files that failed, and when to try those again. */
  retry: z.object({ packages: z.array(z.string()), atMs: z.number() }).optional(),
  /** Runs in a row that came hard on one another, and the earliest time for the next. */
  burst: z.number().default(0),
  notBeforeMs: z.number().default(0),
  error: z.string().optional(),
  /** When the mirror was last known to match the tag, as of the start of its last run. */
  matchedAtMs: z.number().optional(),
});
export type TagState = z.infer<typeof TagState>;

export const TriggerState = z.object({
  ...common,
  /** The trigger that the rest belongs to. */
  trigger: z.string(),
  /** For a schedule, when it last fired. For a tag, the `changedAtMs` that has been composed. */
  doneMs: z.number(),
  /** For a tag, the `changedAtMs` of it and of each tag of its images, as composed. Any difference is a change. */
  doneStamps: z.string().optional(),
  /** When it last started a compose, retries included. */
  firedAtMs: z.number().optional(),
  pendingSinceMs: z.number().optional(),
  retryAtMs: z.number().optional(),
  /** How its last run ended. One that is skipped, or fails early, leaves no compose to tell by. */
  lastRun: z.object({ runId: z.string(), endedAtMs: z.number(), failed: z.boolean() }).optional(),
});
export type TriggerState = z.infer<typeof TriggerState>;

/** Of one arch of a repository, or of a tag's list of external repositories. */
export const RefreshState = z.object({
  ...common,
  /** A digest of what its last run was started with. */
  settings: z.string(),
  /** Absent until a run has ended. */
  dueAtMs: z.number().optional(),
});
export type RefreshState = z.infer<typeof RefreshState>;

type State = TagState | TriggerState | RefreshState;

export const REFRESHES = 'refresh';
export const TRIGGERS = 'trigger';

/** The item that holds the watcher's lease, and how its last look went. */
export const WATCHER_KEY: Key = { pk: 'watcher', sk: '-' };

const LastLook = z.object({
  lookedAtMs: z.number().optional(),
  /** The last look at which the hub answered. */
  answeredAtMs: z.number().optional(),
  /** Why the hub could not be asked at the last look. */
  hubError: z.string().optional(),
  /** False if the last look left no `refresh` records. */
  hasRefreshes: z.boolean().optional(),
});
export type LastLook = z.infer<typeof LastLook>;

export function parseLastLook(item: Item): LastLook {
  return parseStored(LastLook, item, "The watcher's record");
}

export async function readLastLook(table: Table): Promise<LastLook> {
  return parseLastLook((await table.get(WATCHER_KEY)) ?? {});
}

/** When the mirror was last known to match the tag. Undefined until its first run ends. */
export function freshAtMs(
  { current, active, error, notBeforeMs, matchedAtMs = 0 }: TagState,
  { answeredAtMs = 0 }: LastLook,
): number | undefined {
  if (!current) return undefined;
  // The hub is not asked about a tag that has a run under way or is being held back.
  const wasUnchanged = !active && error === undefined && answeredAtMs >= notBeforeMs;
  return Math.max(timeOfRunId(current.runId) ?? current.adoptedAtMs, wasUnchanged ? answeredAtMs : matchedAtMs);
}

export class Superseded extends Error {
  override readonly name = 'Superseded';
}

export function readTagStates(table: Table): Promise<Map<string, TagState>> {
  return readPartition(table, TAGS, TagState);
}

export function readTriggerStates(table: Table): Promise<Map<string, TriggerState>> {
  return readPartition(table, TRIGGERS, TriggerState);
}

/** Throws Superseded if someone else has written since the state was read. */
export async function saveState<S extends State>({ table }: Runner, state: S): Promise<S> {
  const saved = { ...state, revision: state.revision + 1 };
  if (await table.put(saved, equals('revision', state.revision || undefined))) return saved;
  throw new Superseded(`Another watcher has moved ${state.sk} on.`);
}

export async function beginRun<S extends State>(mirror: Runner, state: S, request: RunRequest): Promise<S> {
  const active = { id: newRunId(mirror.now()), request, queued: false };
  return ensureQueued(mirror, await saveState(mirror, { ...state, active }));
}

async function ensureQueued<S extends State>(mirror: Runner, state: S): Promise<S> {
  const { active } = state;
  if (!active || active.queued) return state;
  await startRun(mirror, active.request, active.id);
  return saveState(mirror, { ...state, active: { ...active, queued: true } });
}

/** Lets `conclude` take in the result of the state's run, if that has ended. It gets undefined if the run has gone. */
export async function followUp<S extends State>(
  mirror: Runner,
  read: S,
  conclude: (state: S, run: Run | undefined) => Promise<S> | S,
): Promise<S> {
  const state = await ensureQueued(mirror, read);
  if (!state.active) return state;
  const run = await getRun(mirror, state.active.id);
  if (run && !hasEnded(run)) return state;
  return saveState(mirror, { ...(await conclude(state, run)), active: undefined });
}

/** A run whose command was stopped is tried again at once, but only once, in case it is what ended the command. */
export function retryDelayMs(run: Run | undefined, failures: number): number {
  return failures === 1 && Object.values(CUT_SHORT).includes(run?.error ?? '') ? 0 : backoffMs(failures);
}

export const LONGEST_BACKOFF_MS = 3_600_000;

/** From a minute, doubling to an hour. */
export function backoffMs(failures: number): number {
  return Math.min(LONGEST_BACKOFF_MS, 2 ** (failures - 1) * 60_000);
}
