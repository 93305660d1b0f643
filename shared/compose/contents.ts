import { createHash } from 'node:crypto';
import * as z from 'zod';
import { inGroups } from '../concurrency.ts';
import { isSourceArch } from '../koji/arches.ts';
import { isFile } from '../koji/entries.ts';
import { KojiFile } from '../koji/files.ts';
import { LIST_PREFIX, listKey } from '../mirror/file-lists.ts';
import type { Backend } from '../mirror/mirror.ts';
import { getRecords, HeaderLocation, kojiKey } from '../mirror/records.ts';
import { type Document, documentOnce, readDocument } from '../storage/documents.ts';
import { Changes, changesBetween } from './changes.ts';
import { loadHeaders } from './headers.ts';
import { ComposeList, type RecipeHead } from './list.ts';
import { byText } from './names.ts';
import { type Compose, lastFinished } from './records.ts';

/** What only an RPM's header knows, and selection needs. */
const HeaderFacts = z.object({
  epoch: z.number().nullable(),
  excludeArch: z.array(z.string()),
  exclusiveArch: z.array(z.string()),
});

const Content = z.object({
  file: KojiFile,
  sha256: z.string(),
  sizeBytes: z.number(),
  verifiedBy: z.string(),
  header: HeaderLocation.optional(),
  sighash: z.string().optional(),
  facts: HeaderFacts.optional(),
});
export type Content = z.infer<typeof Content>;

const ContentsHead = ComposeList.head.extend({ previous: z.string().nullable(), changes: Changes.nullable() });

/** The exact bytes that a compose holds. All else about it follows from this, so any retry builds the same. */
export const Contents = { head: ContentsHead, row: Content };
export type Contents = Document<z.infer<typeof ContentsHead>, Content>;

const SLICE_FILES = 10_000;

export function contentsKey(runId: string): string {
  return `${LIST_PREFIX}${runId}.contents.jsonl.gz`;
}

export function fixContents(backend: Backend, compose: Compose): Promise<Contents> {
  const { store, table } = backend;
  return documentOnce(store, contentsKey(compose.runId), Contents, async () => {
    const list = await readDocument(store, listKey(compose.runId), ComposeList);
    if (!list) throw new Error(`The file list of ${compose.id} has gone.`);
    const { rows, lacking } = await storedContents(backend, list.rows.filter(isFile));
    if (lacking[0]) throw new Error(`${lacking[0].path} was fetched, and is no longer stored whole.`);

    const previous = await lastFinished(table, compose.name);
    const before = previous && (await readDocument(store, contentsKey(previous.runId), Contents));
    const changes = previous && before ? changesBetween(previous.id, before.rows, rows) : null;
    return {
      head: { ...list.head, previous: previous?.id ?? null, changes },
      rows: await withFacts(backend, rows, before?.rows),
    };
  });
}

/** What the mirror holds for these files now, in order of path. */
export async function storedContents(
  { table }: Backend,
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
      rows.push({ file: { ...file, check: undefined }, sha256, sizeBytes, verifiedBy, header, sighash });
    }
  }
  return { rows: rows.sort((a, b) => byText(a.file.path, b.file.path)), lacking };
}

async function withFacts(
  { store }: Backend,
  rows: readonly Content[],
  before: readonly Content[] = [],
): Promise<Content[]> {
  const known = new Map(before.flatMap(({ sha256, facts }) => (facts ? [[sha256, facts] as const] : [])));
  const needsFacts = ({ file }: Content): boolean =>
    file.kind === 'scratch' || (file.kind === 'rpm' && isSourceArch(file.rpm.arch));
  const unknown = rows.filter((row) => needsFacts(row) && !known.has(row.sha256));
  const headerOf = await loadHeaders(store, unknown);
  for (const row of unknown) known.set(row.sha256, HeaderFacts.parse(headerOf(row)));
  return rows.map((row) => (needsFacts(row) ? { ...row, facts: known.get(row.sha256) } : row));
}

/** The same for two composes that differ only in their ID and in when they were made. */
export function contentDigest({ config, groups, images }: RecipeHead, rows: readonly Content[]): string {
  const {
    trigger: _trigger,
    register: _register,
    signingWaitSeconds: _wait,
    quietSeconds: _quiet,
    maxDelaySeconds: _delay,
    ...shaping
  } = config;
  const hash = createHash('sha256').update(JSON.stringify([shaping, groups, images.map(({ path }) => path)]));
  for (const line of rows.map(({ file, sha256 }) => `${sha256} ${file.path.split('/').pop()}\n`).sort())
    hash.update(line);
  return hash.digest('hex');
}
