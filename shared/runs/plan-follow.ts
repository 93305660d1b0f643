import { FollowList, relist } from '../events/relist.ts';
import { buildIdsOf, summarize, summaryKey } from '../events/summary.ts';
import { packageOf } from '../koji/entries.ts';
import { listKey } from '../mirror/file-lists.ts';
import type { Mirror } from '../mirror/mirror.ts';
import { registerRoot } from '../retention/roots.ts';
import { documentOnce, writeDocument } from '../storage/documents.ts';
import type { Plan } from './plan-document.ts';
import { keysOf, planEntries } from './plan-sync.ts';
import type { FollowRequest } from './run.ts';

/** Plans a watched tag's run. It looks only at the packages that changed, and an RPM not yet signed is no failure. */
export async function planFollow(
  mirror: Mirror,
  id: string,
  request: FollowRequest,
  signal: AbortSignal,
): Promise<Plan> {
  const { sigkeys } = request.selection;
  const { head, rows } = await documentOnce(mirror.store, listKey(id), FollowList, () =>
    relist(mirror, request, signal),
  );
  await registerRoot(mirror, id, { kind: 'follow' }, keysOf(rows));

  const { event, ancestry, recentChanges, relisted } = head;
  const summary = { event, ancestry, recentChanges, full: relisted === null, ...summarize(rows, sigkeys) };
  await writeDocument(mirror.store, summaryKey(id), { head: summary, rows: buildIdsOf(rows) }, 'absent');

  const packages = relisted && new Set(relisted);
  const entries = rows.filter((entry) => entry.kind !== 'unsigned' && (packages?.has(packageOf(entry) ?? '') ?? true));
  const plan = await planEntries(mirror, id, { head, rows: entries }, sigkeys);
  return { ...plan, head: { ...plan.head, waiting: summary.waiting.count } };
}
