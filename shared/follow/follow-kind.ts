import { FollowList } from '../catalog/tag-lists.ts';
import { isSelected, packageOf } from '../koji/entries.ts';
import { describeSelection } from '../koji/selection.ts';
import { listKey } from '../mirror/file-lists.ts';
import { registerRoot } from '../mirror/roots.ts';
import type { Plan } from '../runs/plan-document.ts';
import { keysOf, planEntries } from '../runs/plan-fetches.ts';
import type { RunKind, Worker } from '../runs/runner.ts';
import { documentOnce, writeDocument } from '../storage/documents.ts';
import { rowsNotIn } from '../storage/row-patch.ts';
import { type BuildChanges, buildChanges } from './build-changes.ts';
import { readList, relist } from './relist.ts';
import { FollowRequest } from './request.ts';
import { buildIdsOf, SummaryDocument, summarize, summaryKey } from './summary.ts';

/** Brings a watched tag up to date. */
export const FOLLOW: RunKind<FollowRequest> = {
  name: 'follow',
  request: FollowRequest,
  subject: ({ selection }) => describeSelection(selection),
  plan: planFollow,
};

/** It looks only at the packages that changed, and an RPM not yet signed is no failure. */
async function planFollow(mirror: Worker, id: string, request: FollowRequest, signal: AbortSignal): Promise<Plan> {
  const { sigkeys } = request.selection;
  const { list, changes } = await listAndCompare(mirror, id, request, signal);
  const { head, patchOf } = list;
  const rows = list.rows.filter(isSelected);
  await registerRoot(mirror, id, 'follow', keysOf(patchOf ? rowsNotIn(patchOf.rows, rows).filter(isSelected) : rows));

  const { event, ancestry, position, relisted } = head;
  const summary = { event, ancestry, position, full: relisted === null, changes, ...summarize(rows, sigkeys) };
  const builds = { head: summary, rows: buildIdsOf(rows) };
  await writeDocument(mirror.store, summaryKey(id), builds, 'absent', SummaryDocument.packing);

  const packages = relisted && new Set(relisted);
  const entries = rows.filter((entry) => entry.kind !== 'unsigned' && (packages?.has(packageOf(entry) ?? '') ?? true));
  const plan = await planEntries(mirror, id, { head, rows: entries }, sigkeys);
  return { ...plan, head: { ...plan.head, waiting: summary.waiting.count } };
}

/** A function of its own, so that the previous list can be freed before the fetches are planned. */
async function listAndCompare(
  mirror: Worker,
  id: string,
  request: FollowRequest,
  signal: AbortSignal,
): Promise<{ list: FollowList; changes: BuildChanges | undefined }> {
  const base = await readList(mirror, request.base);
  const list = await documentOnce(mirror.store, listKey(id), FollowList, () =>
    relist(mirror, id, request, base, signal),
  );
  return { list, changes: base && buildChanges(base.rows, list.rows, list.head.relisted) };
}
