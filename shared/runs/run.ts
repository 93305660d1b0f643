import { randomBytes } from 'node:crypto';
import * as z from 'zod';
import { KojiFile } from '../koji/files.ts';
import { KojiEvent } from '../koji/listing.ts';
import { Selection } from '../koji/selection.ts';
import type { Backend } from '../mirror/mirror.ts';
import { parseStored } from '../storage/format.ts';
import type { Change, Item, Key } from '../storage/table.ts';
import { NO_FILES, Tally } from './jobs.ts';

const SyncRequest = z.object({ kind: z.literal('sync'), selection: Selection, event: z.number().optional() });
export type SyncRequest = z.infer<typeof SyncRequest>;

/** Brings a watched tag up to date. */
const FollowRequest = z.object({
  kind: z.literal('follow'),
  selection: Selection.extend({ tag: z.string() }),
  /** The run whose file list is to be patched. */
  base: z.string().optional(),
  full: z.boolean(),
  /** Whether the hub said that the tag has changed. */
  changed: z.boolean(),
  /** To be listed anew whatever the tag's history says: signed builds, and packages that failed. */
  builds: z.array(z.number()),
  packages: z.array(z.string()),
});
export type FollowRequest = z.infer<typeof FollowRequest>;

const VerifyRequest = z.object({ kind: z.literal('verify'), repair: z.boolean(), composeId: z.string().optional() });
export type VerifyRequest = z.infer<typeof VerifyRequest>;

/** One file that the gateway was asked for, and could not fetch within a request. */
const PullRequest = z.object({ kind: z.literal('pull'), file: KojiFile });

const ComposeRequest = z.object({
  kind: z.literal('compose'),
  name: z.string(),
  event: z.number().optional(),
  ifChanged: z.boolean().optional(),
});
export type ComposeRequest = z.infer<typeof ComposeRequest>;

export const RunRequest = z.discriminatedUnion('kind', [
  SyncRequest,
  FollowRequest,
  ComposeRequest,
  VerifyRequest,
  PullRequest,
]);
export type RunRequest = z.infer<typeof RunRequest>;

export const Run = z.object({
  id: z.string(),
  request: RunRequest,
  state: z.enum(['planning', 'fetching', 'composing', 'finished', 'failed']),
  startedAtMs: z.number(),
  endedAtMs: z.number().optional(),
  /** Names the write that ended it. */
  endingId: z.string().optional(),
  /** When the run counts as lost, unless a worker reports before then. */
  aliveUntilMs: z.number(),
  event: KojiEvent.optional(),
  files: z.number().default(0),
  skipped: z.number().default(0),
  ...Tally.shape,
  batches: z.number().default(0),
  doneBatches: z.set(z.number()).optional(),
  /** The keys of documents that list the failed files. */
  failureLists: z.set(z.string()).optional(),
  composeId: z.string().optional(),
  /** A compose that was skipped, because it would have been the same as the last. */
  unchanged: z.boolean().optional(),
  composeQueued: z.boolean().optional(),
  /** RPMs that lack a wanted signature, which may yet come. */
  waiting: z.number().default(0),
  /** Why the run as a whole failed. */
  error: z.string().optional(),
  /** The last error that made a worker give a job back to its queue. */
  lastError: z.string().optional(),
});
export type Run = z.infer<typeof Run>;

/** Records and plans of runs are kept this long. */
export const RUN_DAYS = 30;

const RUNS = 'run';
/** An index of the runs that have not been settled, so that finding them does not mean reading every run. */
const OPEN_RUNS = 'open-run';

const IS_ACTIVE = 'attribute_exists(#pk) AND attribute_not_exists(#endedAtMs)';

function runKey(id: string): Key {
  return { pk: RUNS, sk: id };
}

function parseRun(item: Item): Run {
  return parseStored(Run, item, `The record of run ${item.sk}`);
}

export function hasEnded(run: Run): boolean {
  return run.state === 'finished' || run.state === 'failed';
}

/** Sorts by time, such as 20260105T081000-3f9a1c2e. */
export function newRunId(nowMs: number): string {
  const time = new Date(nowMs).toISOString().replace(/[-:]/g, '');
  const millis = (nowMs % 1000).toString(16).padStart(3, '0');
  return `${time.slice(0, 15)}-${millis}${randomBytes(3).toString('hex').slice(1)}`;
}

/** Records a run and queues its planning. With the same ID, this can be repeated. */
export async function startRun(backend: Backend, request: RunRequest, id = newRunId(backend.now())): Promise<string> {
  const { table, queue, limits } = backend;
  const startedAtMs = backend.now();
  const aliveUntilMs = startedAtMs + limits.runSilenceMs;
  const ttl = Math.floor(startedAtMs / 1000) + RUN_DAYS * 86_400;
  await table.put({ pk: OPEN_RUNS, sk: id, aliveUntilMs });
  await table.put(
    { ...runKey(id), id, request, state: 'planning', startedAtMs, aliveUntilMs, ...NO_FILES, ttl },
    { condition: 'attribute_not_exists(#pk)' },
  );
  await queue.send([{ kind: 'plan', runId: id }]);
  return id;
}

export async function getRun({ table }: Backend, id: string): Promise<Run | undefined> {
  const item = await table.get(runKey(id));
  return item && parseRun(item);
}

export async function recentRuns({ table }: Backend, count: number): Promise<Run[]> {
  const runs: Run[] = [];
  for await (const item of table.query(RUNS, { descending: true, pageSize: count })) {
    if (runs.push(parseRun(item)) === count) break;
  }
  return runs;
}

export async function* openRuns({ table }: Backend): AsyncGenerator<{ id: string; aliveUntilMs: number }> {
  for await (const item of table.query(OPEN_RUNS))
    yield { id: String(item.sk), aliveUntilMs: Number(item.aliveUntilMs) };
}

/** False once the run has ended and all that follows from that has been done. */
export async function isOpen({ table }: Backend, id: string): Promise<boolean> {
  return (await table.get({ pk: OPEN_RUNS, sk: id })) !== undefined;
}

export async function closeRun({ table }: Backend, id: string): Promise<void> {
  await table.delete({ pk: OPEN_RUNS, sk: id });
}

/** Changes a run that has not ended, which also counts as a sign of life. Undefined if the change was refused. */
export async function updateRun(backend: Backend, id: string, change: Change = {}): Promise<Run | undefined> {
  const item = await backend.table.update(runKey(id), {
    ...change,
    set: { aliveUntilMs: backend.now() + backend.limits.runSilenceMs, ...change.set },
    condition: change.condition ? `${IS_ACTIVE} AND ${change.condition}` : IS_ACTIVE,
  });
  return item && parseRun(item);
}
