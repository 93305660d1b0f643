import { FollowList } from '../catalog/tag-lists.ts';
import { tagsOf } from '../config/compose.ts';
import { type Entry, isSelected, packageOf } from '../koji/entries.ts';
import type { RpmFile } from '../koji/files.ts';
import { resolvePackages, resolveSelection } from '../koji/selection.ts';
import { listKey, runOfList } from '../mirror/file-lists.ts';
import { hubReaderOf } from '../mirror/hub-reader.ts';
import { shareRoot } from '../mirror/roots.ts';
import type { Worker } from '../runs/runner.ts';
import { notAhead } from '../runtime/time.ts';
import { readDocument, wholeOf } from '../storage/documents.ts';
import { unlessDamaged } from '../storage/format.ts';
import { isWorthPatching } from '../storage/row-patch.ts';
import { type Changes, readChanges } from './changes.ts';
import { differingPackages } from './compare.ts';
import type { FollowRequest } from './request.ts';

/** Beyond this, one listing of the whole tag costs the hub less than one for each package. */
export const MOST_PACKAGES = 1000;

/** A watched tag's file list now. Where it can, it patches the previous list, so that work follows the change. */
export async function relist(
  mirror: Worker,
  id: string,
  request: FollowRequest,
  base: FollowList | undefined,
  signal: AbortSignal,
): Promise<FollowList> {
  const { koji, now } = mirror;
  const { selection } = request;
  const changes = await readChanges(koji, request, base?.head, signal);
  const { event, ancestry, position } = changes;

  const isComposed = servesComposes(mirror, selection);
  const canPatch = base && isComposed === (base.head.forComposes !== undefined);
  const relisted = canPatch ? await packagesToRelist(mirror, request, base, changes, signal) : undefined;
  const listed = await (relisted
    ? resolvePackages(hubReaderOf(mirror, signal), selection, [...relisted], event.id)
    : resolveSelection(
        { ...hubReaderOf(mirror, signal), answered: await borrowed(mirror, request) },
        selection,
        event.id,
      ));
  const kept = (relisted && base?.rows.filter((entry) => !relisted.has(packageOf(entry) ?? ''))) ?? [];

  const since = new Map<number, number | undefined>();
  for (const entry of base?.rows ?? []) if (entry.kind === 'unsigned') since.set(entry.rpm.id, entry.sinceMs);
  const rows = kept.concat(listed.entries, isComposed ? listed.unselected : []).map((entry) => {
    if (entry.kind !== 'unsigned') return entry;
    const sinceMs = notAhead(since.get(entry.rpm.id) ?? now(), now());
    return sinceMs === entry.sinceMs ? entry : { ...entry, sinceMs };
  });
  const forComposes = isComposed ? nextVersion(id, selection, base, relisted) : undefined;
  const head = {
    event,
    skipped: listed.skipped,
    ancestry,
    position,
    relisted: relisted ? [...relisted] : null,
    forComposes,
  };
  return { head, rows, patchOf: base && relisted && (await wholeToPatch(mirror, id, request.base ?? '', base, rows)) };
}

/** A list that is damaged only costs a full listing. */
export async function readList({ store }: Worker, runId: string | undefined): Promise<FollowList | undefined> {
  return runId === undefined ? undefined : unlessDamaged(readDocument(store, listKey(runId), FollowList));
}

/** The lender's files that have their checksum, and can get no better signature. */
async function borrowed(mirror: Worker, { lender, selection }: FollowRequest): Promise<Map<number, RpmFile>> {
  const files = new Map<number, RpmFile>();
  for (const row of (await readList(mirror, lender?.runId))?.rows ?? [])
    if (row.kind === 'rpm' && row.check && row.sigkey === (selection.sigkeys[0] ?? null)) files.set(row.rpm.id, row);
  return files;
}

/** Whether a triggered compose would go by this list. What an image brings along is not in the tag. */
function servesComposes({ config }: Worker, { tag, types, parents, imageRpms }: FollowRequest['selection']): boolean {
  const isWanted = config.composes.some((compose) => compose.trigger === 'tag-change' && tagsOf(compose).includes(tag));
  return isWanted && (types?.includes('rpm') ?? true) && !parents && !imageRpms;
}

function nextVersion(
  id: string,
  { sigkeys }: FollowRequest['selection'],
  base: FollowList | undefined,
  relisted: ReadonlySet<string> | undefined,
): FollowList['head']['forComposes'] {
  const before = base?.head.forComposes;
  if (!before || !relisted) return { origin: id, serial: 0, sigkeys, serials: [] };
  const serial = before.serial + 1;
  const serials = new Map(before.serials);
  for (const name of relisted) serials.set(name, serial);
  return { ...before, serial, serials: [...serials] };
}

/** The last whole list, with a share in its root, if the new one is better stored as a patch of it. */
async function wholeToPatch(
  mirror: Worker,
  id: string,
  baseRun: string,
  base: FollowList,
  rows: FollowList['rows'],
): Promise<FollowList['patchOf']> {
  const whole = wholeOf(listKey(baseRun), base);
  const pays = rows.length > mirror.limits.patchOverRows && isWorthPatching(whole.rows, rows);
  return pays && (await shareRoot(mirror, id, 'follow', runOfList(whole.key), baseRun)) ? whole : undefined;
}

/** Undefined if the whole tag has to be listed. */
async function packagesToRelist(
  { koji }: Worker,
  request: FollowRequest,
  base: FollowList,
  changes: Changes,
  signal: AbortSignal,
): Promise<Set<string> | undefined> {
  const { selection } = request;
  // What an image brings along is from other packages than its own.
  const entangled = selection.parents || selection.imageRpms;
  if (!changes.packages || changes.packages.size > MOST_PACKAGES || entangled) return undefined;

  // A list for composes has the RPMs of every arch.
  const compared = base.head.forComposes ? { ...selection, arches: undefined } : selection;
  const held = (): Entry[] =>
    base.rows.flatMap((row): Entry | Entry[] =>
      isSelected(row) ? row : row.rpm ? { kind: 'unsigned', rpm: row.rpm, has: [] } : [],
    );
  const untold = changes.untold ? await differingPackages(koji, compared, held(), changes.event.id, signal) : [];
  const builds = new Set(request.builds);
  const packages = new Set([...request.packages, ...changes.packages, ...untold]);
  for (const entry of builds.size > 0 ? base.rows.filter(isSelected) : []) {
    if ('rpm' in entry && builds.has(entry.rpm.build.id)) packages.add(entry.rpm.build.name);
  }
  return packages.size > MOST_PACKAGES ? undefined : packages;
}
