// The tags that a mirror has a list of, and the files on each list.
import * as z from 'zod';
import { listComposes } from '../../shared/catalog/composes.ts';
import { Contents, contentsKey } from '../../shared/catalog/contents.ts';
import { FollowList } from '../../shared/catalog/tag-lists.ts';
import { readTagStates } from '../../shared/follow/state.ts';
import { type Entry, isSelected, type Unselected } from '../../shared/koji/entries.ts';
import { FileList, listKey } from '../../shared/mirror/file-lists.ts';
import type { Mirror } from '../../shared/mirror/mirror.ts';
import { listRoots } from '../../shared/mirror/roots.ts';
import { getRun } from '../../shared/runs/run.ts';
import { mapLimited } from '../../shared/runtime/concurrency.ts';
import { byText } from '../../shared/runtime/order.ts';
import { readDocument } from '../../shared/storage/documents.ts';

const RUNS_AT_ONCE = 16;

const OfTag = z.object({ tag: z.string() });

export interface TagList {
  readonly name: string;
  readonly event: number;
  /** The command that made it. A compose's list has only the files that it needed. */
  readonly listedBy: 'watch' | 'sync' | 'compose';
  readonly runId: string;
}

/** The newest list of each tag, by name. One of the whole tag is preferred to a compose's. */
export async function tagLists(mirror: Mirror): Promise<TagList[]> {
  const { table } = mirror;
  const followed = [...(await readTagStates(table)).values()].flatMap(({ sk, settings, current }) => {
    const name = OfTag.safeParse(JSON.parse(settings)).data?.tag ?? sk;
    if (!current) return [];
    const list: TagList = { name, event: current.event.id, listedBy: 'watch', runId: current.runId };
    // One that is followed only for a compose's sake has a longer key.
    return { list, rank: name === sk ? 2 : 1 };
  });
  const syncs = (await listRoots(table)).filter(({ kind }) => kind === 'sync');
  const synced = await mapLimited(syncs, RUNS_AT_ONCE, async ({ sk: runId, tag, event }) => {
    const run = await getRun(mirror, runId);
    const name = tag ?? OfTag.safeParse(run?.request.selection).data?.tag;
    const list = name && ({ name, event: event ?? run?.event?.id ?? 0, listedBy: 'sync', runId } satisfies TagList);
    return list ? { list, rank: 2 } : [];
  });
  const composed = (await listComposes(table))
    // One that was recovered without its manifest has no tag.
    .filter(({ status, tag }) => status === 'FINISHED' && tag !== '')
    .map(({ tag: name, event, runId }) => ({
      list: { name, event: event.id, listedBy: 'compose', runId } satisfies TagList,
      rank: 0,
    }));
  const bestLast = [...followed, ...synced.flat(), ...composed].sort(
    (a, b) => a.rank - b.rank || a.list.event - b.list.event || byText(a.list.runId, b.list.runId),
  );
  const best = new Map<string, TagList>(bestLast.map(({ list }) => [list.name, list]));
  return [...best.values()].sort((a, b) => byText(a.name, b.name));
}

export async function entriesOf({ store }: Mirror, { name, listedBy, runId }: TagList): Promise<Entry[]> {
  const read = async (): Promise<readonly (Entry | Unselected)[] | undefined> => {
    if (listedBy === 'sync') return (await readDocument(store, listKey(runId), FileList))?.rows;
    if (listedBy === 'watch') return (await readDocument(store, listKey(runId), FollowList))?.rows;
    return (await readDocument(store, contentsKey(runId), Contents))?.rows.map(({ file }) => file);
  };
  const rows = await read();
  if (!rows) throw new Error(`The list of ${name} from run ${runId} is missing. Run: koji-mirror sync ${name}`);
  return rows.filter(isSelected);
}
