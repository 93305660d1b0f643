import { buildOfEntry, type Entry, isFile } from '../../shared/koji/entries.ts';
import { buildSegments } from '../../shared/koji/paths.ts';
import { nvr, nvra } from '../../shared/koji/rpms.ts';
import type { Mirror } from '../../shared/mirror/mirror.ts';
import { isValidPattern } from '../../shared/rpm/name-patterns.ts';
import { keysOf } from '../../shared/runs/plan-fetches.ts';
import { UsageError } from '../../shared/runtime/errors.ts';
import { byText, groupBy } from '../../shared/runtime/order.ts';
import { requireMirror } from '../local/directory.ts';
import { readingDirectory } from '../local/reading.ts';
import { pathMatcher, type StoredFile, storedFiles } from '../ls/stored-files.ts';
import { entriesOf, type TagList, tagLists } from '../ls/tags.ts';
import type { CommonOptions } from '../options.ts';
import { columns, counted, formatBytes, printNote, printResult } from '../output.ts';
import { withTarget } from '../target.ts';

export interface LsOptions extends CommonOptions {
  readonly tag?: string;
  readonly builds?: boolean;
  readonly files?: boolean;
}

interface Totals {
  readonly builds: number;
  readonly files: number;
  readonly bytes: number;
}

export function ls(what: string | undefined, options: LsOptions): Promise<boolean> {
  if (what !== undefined && !isValidPattern(what))
    throw new UsageError(`A range in ${what} runs backwards. Write it as in [a-z].`);
  const list = async (mirror: Mirror): Promise<boolean> => {
    const tags = await tagLists(mirror);
    const tag = tags.find(({ name }) => name === (options.tag ?? what));
    if (options.tag !== undefined && !tag) {
      const known = tags.map(({ name }) => name).join(', ') || 'none';
      throw new Error(`The mirror has no list of the tag ${options.tag} (it has: ${known}). Sync the tag first.`);
    }
    const pattern = tag && options.tag === undefined ? undefined : what;
    const wantsOverview = !tag && pattern === undefined && !options.builds && !options.files;
    return wantsOverview ? overview(mirror, tags, options) : listFiles(mirror, tag, pattern, options);
  };
  if (!options.local) return withTarget(options, {}, list);
  requireMirror(options.local);
  return readingDirectory(options.local, list);
}

async function overview(mirror: Mirror, lists: readonly TagList[], { json }: LsOptions): Promise<boolean> {
  const files = await collect(storedFiles(mirror, undefined));
  const byPath = new Map(files.map((file) => [file.path, file]));
  const tags = [];
  for (const list of lists) {
    const entries = await entriesOf(mirror, list);
    const held = entries.flatMap((entry) => (isFile(entry) && byPath.get(entry.path)) || []);
    tags.push({ ...reportOf(list), ...totalsOf(held), missing: entries.length - held.length });
  }
  const ofRepos = files.filter(({ path }) => path.startsWith('repos/'));
  const repos = [...groupBy(ofRepos, ({ path }) => path.split('/')[1] ?? '')]
    .map(([name, own]) => ({ name, files: own.length, bytes: totalsOf(own).bytes }))
    .sort((a, b) => byText(a.name, b.name));
  const total = totalsOf(files);
  printResult(json, { ok: true, total, tags, repos }, [
    ...table(
      ['TAG', 'EVENT', 'LISTED BY', 'BUILDS', 'FILES', 'MISSING', 'SIZE'],
      tags.map(({ name, event, listedBy, builds, files, missing, bytes }) =>
        [name, event, listedBy, builds, files, missing, formatBytes(bytes)].map(String),
      ),
    ),
    ...table(
      ['REPOSITORY', 'FILES', 'SIZE'],
      repos.map(({ name, files, bytes }) => [name, String(files), formatBytes(bytes)]),
    ),
    ...(files.length === 0
      ? ['Nothing is mirrored yet.']
      : [`In all: ${describe(total)}.`, "For more, name a tag, a build or a glob such as 'lib*'."]),
  ]);
  return true;
}

async function listFiles(
  mirror: Mirror,
  tag: TagList | undefined,
  pattern: string | undefined,
  options: LsOptions,
): Promise<boolean> {
  const isWanted = pattern === undefined ? (): boolean => true : pathMatcher(pattern);
  const entries = tag && (await entriesOf(mirror, tag)).filter((entry) => isWanted(pathOf(entry)));
  const files = await collect(storedFiles(mirror, entries && keysOf(entries), isWanted));
  files.sort((a, b) => byText(a.path, b.path));
  const held = new Set(entries ? files.map(({ path }) => path) : []);
  const missing = entries?.filter((entry) => !isFile(entry) || !held.has(entry.path)).map(missingOf) ?? [];
  const builds = [...groupBy(files, ({ build }) => build ?? '')]
    .flatMap(([nvr, own]) => (nvr === '' ? [] : { nvr, files: own.length, bytes: totalsOf(own).bytes }))
    .sort((a, b) => byText(a.nvr, b.nvr));
  const total = totalsOf(files);
  const ok = pattern === undefined || files.length > 0;
  if (!ok) printNote(`Nothing that is mirrored matches ${pattern}${tag ? ` in ${tag.name}` : ''}.`);

  const byFile = options.files ?? (pattern !== undefined && !options.builds);
  const lines = (): string[] => [
    ...(byFile
      ? table(
          ['SIZE', 'FILE'],
          [
            ...files.map(({ path, bytes }) => [formatBytes(bytes), path]),
            ...missing.map(({ file }) => ['missing', file]),
          ],
        )
      : table(
          ['BUILD', 'FILES', 'SIZE'],
          builds.map(({ nvr, files, bytes }) => [nvr, String(files), formatBytes(bytes)]),
        )),
    `${tag ? `${tag.name} at event ${tag.event}` : 'In all'}: ${describe(total)}.`,
    ...(tag?.listedBy === 'compose' ? ['The tag has not been synced. These are the files of its newest compose.'] : []),
    ...(missing.length > 0
      ? [`Not mirrored: ${counted(missing.length, 'file')}${byFile ? '' : ', which --files names'}.`]
      : []),
  ];
  const result = { ok, tag: tag ? reportOf(tag) : null, total, builds, files, missing };
  if (options.json || ok || missing.length > 0) printResult(options.json, result, options.json ? [] : lines());
  return ok;
}

async function collect(files: AsyncIterable<StoredFile>): Promise<StoredFile[]> {
  const all: StoredFile[] = [];
  for await (const file of files) all.push(file);
  return all;
}

/** What a pattern is held against. An RPM that lacks its signature has no path yet, so it gets its plain file's. */
function pathOf(entry: Entry): string {
  if (entry.kind === 'unsigned')
    return [...buildSegments(entry.rpm.build), entry.rpm.arch, `${nvra(entry.rpm)}.rpm`].join('/');
  return entry.kind === 'failure' ? entry.failure.file : entry.path;
}

function missingOf(entry: Entry): { file: string; build: string | null } {
  const build = buildOfEntry(entry);
  return { file: entry.kind === 'unsigned' ? nvra(entry.rpm) : pathOf(entry), build: build ? nvr(build) : null };
}

function reportOf({ name, event, listedBy }: TagList): Omit<TagList, 'runId'> {
  return { name, event, listedBy };
}

function totalsOf(files: readonly StoredFile[]): Totals {
  const builds = new Set(files.flatMap(({ build }) => build ?? [])).size;
  return { builds, files: files.length, bytes: files.reduce((sum, { bytes }) => sum + bytes, 0) };
}

function describe({ builds, files, bytes }: Totals): string {
  return `${counted(builds, 'build')}, ${counted(files, 'file')}, ${formatBytes(bytes)}`;
}

/** With an empty line after it. Nothing if there are no rows. */
function table(head: readonly string[], rows: readonly string[][]): string[] {
  return rows.length === 0 ? [] : [...columns([head, ...rows]), ''];
}
