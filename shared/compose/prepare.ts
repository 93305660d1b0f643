import * as z from 'zod';
import type { ComposeHead } from '../catalog/compose-list.ts';
import { ComposeList } from '../catalog/compose-list.ts';
import { type PackageKey, packageKeyOf } from '../catalog/gathering.ts';
import { reasonsKey } from '../catalog/reasons.ts';
import { type Entry, isFile } from '../koji/entries.ts';
import { NotInKoji } from '../koji/files.ts';
import { pinEvent } from '../koji/listing.ts';
import { resolveRpms } from '../koji/selection.ts';
import { listKey } from '../mirror/file-lists.ts';
import { finishRun } from '../runs/ending.ts';
import type { Run } from '../runs/run.ts';
import { getRun, updateRun } from '../runs/run.ts';
import type { Worker } from '../runs/runner.ts';
import { notAhead } from '../runtime/time.ts';
import { absent } from '../storage/conditions.ts';
import { type Document, documentOnce, writeDocument } from '../storage/documents.ts';
import { storeAttached } from './attached-files.ts';
import { beginCompose } from './begin.ts';
import { IndexUnfinished } from './dependency-index.ts';
import { type FollowedTag, readFollowedTags } from './followed-tags.ts';
import type { Choice } from './gather-packages.ts';
import { holdKept, withoutKept } from './kept-files.ts';
import { listFiles } from './list-files.ts';
import { holdSnapshots } from './lookaside-snapshots.ts';
import { pinKeys, withKeys } from './pin-keys.ts';
import { settleCompose } from './settle.ts';
import { isUnchanged } from './unchanged.ts';

export const ComposeRequest = z.object({
  kind: z.literal('compose'),
  name: z.string(),
  event: z.number().optional(),
  label: z.string().optional(),
  allowRemovals: z.boolean().optional(),
  ifChanged: z.boolean().optional(),
  /** For a compose that a tag's change started: each of its tags, with the run whose list is that tag's cursor. */
  cursors: z.array(z.tuple([z.string(), z.string()])).optional(),
});
export type ComposeRequest = z.infer<typeof ComposeRequest>;

const SIGNING_POLL_SECONDS = { least: 2, most: 120 };

/** All that the compose would hold, as it was first listed. */
export function draftKey(runId: string): string {
  return `runs/${runId}/gathered.jsonl.gz`;
}

/** Names the compose and writes its file list. False if it needs more time or signatures, and has queued itself again. */
export async function prepareCompose(
  mirror: Worker,
  run: Run,
  request: ComposeRequest,
  signal: AbortSignal,
): Promise<boolean> {
  const { store, koji, now } = mirror;
  if (await store.head(listKey(run.id))) return true;
  let gathered = false;
  const draft = await documentOnce(store, draftKey(run.id), ComposeList, () => {
    gathered = true;
    return draftList(mirror, run, request, signal);
  }).catch((error: unknown) => {
    if (!(error instanceof IndexUnfinished)) throw error;
  });
  if (!draft) {
    if (await updateRun(mirror, run.id)) await mirror.queue.send([{ kind: 'plan', runId: run.id }]);
    return false;
  }
  const { config, event } = draft.head;

  let { rows } = draft;
  if (!gathered) {
    const unsigned = rows.flatMap((entry) => (entry.kind === 'unsigned' ? [entry.rpm] : []));
    const again = await resolveRpms(koji, unsigned, config.sigkeys, signal);
    rows = [...rows.filter((entry) => entry.kind !== 'unsigned'), ...again];
  }

  if (request.ifChanged && run.composeId === undefined && (await isUnchanged(mirror, draft.head, rows))) {
    // Unless another delivery of this job has begun the compose meanwhile.
    await finishRun(mirror, run.id, { set: { unchanged: true, event }, condition: absent('composeId') });
    return false;
  }

  const { id } = await beginCompose(mirror, run, config, event);
  const waiting = rows.filter((entry) => entry.kind === 'unsigned').length;
  const hopeless = rows.some((entry) => entry.kind === 'failure');
  const sinceMs = notAhead(run.waitingSinceMs ?? run.startedAtMs, now());
  const waitingSinceMs = sinceMs === run.startedAtMs ? undefined : sinceMs;
  const leftSeconds = (sinceMs - now()) / 1000 + config.signingWaitSeconds;
  const willWait = waiting > 0 && leftSeconds > 0 && !hopeless;
  const set = { composeId: id, event, waiting: willWait ? waiting : 0, waitingSinceMs };
  if (!(await updateRun(mirror, run.id, { set }))) {
    // The run may have been settled before this compose was named, and then nothing else will end it.
    const ended = await getRun(mirror, run.id);
    if (ended && ended.composeId === undefined) await settleCompose(mirror, ended, []);
    return false;
  }

  await holdKept(mirror, id, draft.head);
  if (willWait) {
    const waitedSeconds = config.signingWaitSeconds - leftSeconds;
    const pollSeconds = Math.min(SIGNING_POLL_SECONDS.most, Math.max(SIGNING_POLL_SECONDS.least, waitedSeconds / 5));
    await mirror.queue.send([{ kind: 'plan', runId: run.id }], Math.min(pollSeconds, leftSeconds));
    return false;
  }
  // A mistake in the configuration is reported at once, and not after hours of fetching.
  const kept = hopeless ? rows.filter((entry) => !isFile(entry)) : rows;
  await documentOnce(store, listKey(run.id), ComposeList, async () => ({ head: draft.head, rows: kept }));
  return true;
}

async function draftList(
  mirror: Worker,
  run: Run,
  { name, label, allowRemovals, cursors, ...request }: ComposeRequest,
  signal: AbortSignal,
): Promise<Document<ComposeHead, Entry>> {
  const configured = mirror.config.composes.find((compose) => compose.name === name);
  if (!configured)
    throw new NotInKoji(`The mirror's configuration has no compose named ${name}. Is the stack up to date?`);
  const config = {
    ...(await storeAttached(mirror, configured)),
    ...(label !== undefined && { label }),
    ...(allowRemovals && { maxRemovedPercent: 100 }),
  };
  const keys = await pinKeys(mirror, config, signal);
  const { event, tags } = cursors
    ? await readFollowedTags(mirror, config, new Map(cursors), signal)
    : { event: await pinEvent(mirror.koji, request.event, signal), tags: new Map<string, FollowedTag>() };
  const { entries, reasons, chosenBy, ...listed } = await listFiles(mirror, config, event, tags, signal);
  await holdSnapshots(mirror, run.id, listed.gathering);
  if (reasons) await writeDocument(mirror.store, reasonsKey(run.id), reasons);
  const sources = cursors && [...tags.values()].map(({ version }) => version);
  const list = await withKeys({ head: { event, config, ...listed, sources }, rows: entries }, keys);
  const { head, rows } = cursors ? await withoutKept(mirror, list, tags, chosenBy) : list;
  return { head: { ...head, chosenBy: chosenBy && digestsFor(rows, chosenBy) }, rows };
}

function digestsFor(rows: readonly Entry[], chosenBy: NonNullable<Choice['chosenBy']>): ComposeHead['chosenBy'] {
  return rows.map(packageKeyOf).flatMap((key): [PackageKey, string][] => {
    const digest = chosenBy.get(key);
    return digest === undefined ? [] : [[key, digest]];
  });
}
