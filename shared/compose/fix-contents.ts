import { changesBetween } from '../catalog/changes.ts';
import { ComposeList } from '../catalog/compose-list.ts';
import { type Compose, lastFinished } from '../catalog/composes.ts';
import type { Content } from '../catalog/contents.ts';
import { Contents, contentsKey, HeaderFacts } from '../catalog/contents.ts';
import { readDirectories } from '../catalog/directories.ts';
import { packageKeyOf } from '../catalog/gathering.ts';
import { isSourceArch } from '../koji/arches.ts';
import { isFile } from '../koji/entries.ts';
import type { KojiFile } from '../koji/files.ts';
import { listKey } from '../mirror/file-lists.ts';
import { getRecords, kojiKey } from '../mirror/records.ts';
import type { Runner } from '../runs/runner.ts';
import { inGroups } from '../runtime/concurrency.ts';
import { byText } from '../runtime/order.ts';
import { documentOnce, readDocument, type Whole, wholeOf } from '../storage/documents.ts';
import { unlessDamaged } from '../storage/format.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import { isWorthPatching } from '../storage/row-patch.ts';
import { loadHeaders } from './headers.ts';
import { type Kept, readKept } from './kept-files.ts';

const SLICE_FILES = 10_000;

export function fixContents(mirror: Runner, compose: Compose): Promise<Contents> {
  const { store, table } = mirror;
  return documentOnce(store, contentsKey(compose.runId), Contents, async () => {
    const list = await readDocument(store, listKey(compose.runId), ComposeList);
    if (!list) throw new Error(`The file list of ${compose.id} has gone.`);
    const { chosenBy, ...head } = list.head;
    const { rows, lacking } = await storedContents(mirror, list.rows.filter(isFile));
    if (lacking[0]) throw new Error(`${lacking[0].path} was fetched, and is no longer stored whole.`);

    const kept = await readKept(mirror, list.head);
    const previous = await lastFinished(table, compose.name);
    const isKept = kept !== undefined && kept.compose.id === previous?.id;
    const before = isKept ? kept.contents : previous && (await readPrevious(store, previous));
    await addFacts(mirror, rows, before?.rows);
    const digests = new Map(chosenBy);
    for (const row of chosenBy ? rows : []) row.chosenBy = digests.get(packageKeyOf(row.file));
    const all = kept ? kept.rows.concat(rows).sort(byPath) : rows;
    const changes = previous && before ? changesBetween(previous.id, before.rows, all) : null;
    const { base, patchOf } = (kept && (await baseFor(store, kept, all))) ?? {};
    const lookedUp = kept && rows.map(({ file }) => file.path);
    return { head: { ...head, previous: previous?.id ?? null, changes, base, lookedUp }, rows: all, patchOf };
  });
}

/** Composing again is the cure for a damaged compose, so it must not fail on one. */
export function readPrevious(store: ObjectStore, { runId }: Compose): Promise<Contents | undefined> {
  return unlessDamaged(readDocument(store, contentsKey(runId), Contents));
}

/** Undefined if the compose has drifted so far from the last whole one that it had better be whole itself. */
async function baseFor(
  store: ObjectStore,
  { compose, contents }: Kept,
  rows: readonly Content[],
): Promise<{ base: string; patchOf: Whole<Content> } | undefined> {
  const base = contents.head.base ?? compose.id;
  const patchOf = wholeOf(contentsKey(compose.runId), contents);
  if (!isWorthPatching(patchOf.rows, rows)) return undefined;
  return readDirectories(store, base).then(
    () => ({ base, patchOf }),
    () => undefined,
  );
}

function byPath(a: Content, b: Content): number {
  return byText(a.file.path, b.file.path);
}

/** What the mirror holds for these files now, in order of path. */
export async function storedContents(
  { table }: Runner,
  files: readonly KojiFile[],
): Promise<{ rows: Content[]; lacking: KojiFile[] }> {
  const rows: Content[] = [];
  const lacking: KojiFile[] = [];
  for (const slice of inGroups(files, SLICE_FILES)) {
    const records = await getRecords(
      table,
      slice.map((file) => kojiKey(file.path)),
    );
    for (const file of slice) {
      const { stored, mark } = records.get(kojiKey(file.path)) ?? {};
      if (!stored || mark === 'damaged' || mark === 'idle') {
        lacking.push(file);
        continue;
      }
      const { sha256, sizeBytes, verifiedBy, header, sighash } = stored;
      rows.push({
        file: bare(file),
        sha256,
        sizeBytes,
        verifiedBy,
        header,
        sighash,
        facts: undefined,
        chosenBy: undefined,
      });
    }
  }
  return { rows: rows.sort(byPath), lacking };
}

/** Spelt out, because a spread object has a hidden class of its own, which is most of its size. */
function bare(file: KojiFile): KojiFile {
  if (file.kind !== 'rpm') return { ...file, check: undefined };
  return {
    kind: 'rpm',
    path: file.path,
    sizeBytes: file.sizeBytes,
    check: undefined,
    rpm: file.rpm,
    sigkey: file.sigkey,
  };
}

export async function addFacts(
  { store }: Runner,
  rows: readonly Content[],
  before: readonly Content[] = [],
): Promise<void> {
  const wanted = new Set(rows.map(({ sha256 }) => sha256));
  const known = new Map<string, Content['facts']>();
  for (const { sha256, facts } of before) if (facts && wanted.has(sha256)) known.set(sha256, facts);
  const needsFacts = ({ file }: Content): boolean =>
    file.kind === 'scratch' || (file.kind === 'rpm' && isSourceArch(file.rpm.arch));
  const unknown = rows.filter((row) => needsFacts(row) && !known.has(row.sha256));
  const headerOf = await loadHeaders(store, unknown);
  for (const row of unknown) known.set(row.sha256, HeaderFacts.parse(headerOf(row)));
  for (const row of rows) if (needsFacts(row)) row.facts = known.get(row.sha256);
}
