// What a compose would hold, from the list that its planning has just written. No package is downloaded.
import * as z from 'zod';
import { Changes, changesBetween } from '../catalog/changes.ts';
import { type ComposeHead, ComposeList, nsvc } from '../catalog/compose-list.ts';
import { getCompose, lastFinished } from '../catalog/composes.ts';
import { type Content, HeaderFacts } from '../catalog/contents.ts';
import { DependencyReport } from '../catalog/gathering.ts';
import { isSourceArch } from '../koji/arches.ts';
import type { Entry } from '../koji/entries.ts';
import { KojiFileMissing } from '../koji/errors.ts';
import { type Failure, FileError, type KojiFile } from '../koji/files.ts';
import { rpmPath } from '../koji/paths.ts';
import { nvra } from '../koji/rpms.ts';
import { failureOf } from '../mirror/fetch-file.ts';
import { readRemoteHeader } from '../mirror/remote-header.ts';
import { bytesOf } from '../runs/plan-fetches.ts';
import { inMemory, previewRun, RunPreview } from '../runs/preview.ts';
import type { Worker } from '../runs/runner.ts';
import { mapLimited } from '../runtime/concurrency.ts';
import { readDocument } from '../storage/documents.ts';
import { readAttached } from './attached-files.ts';
import { addFacts, readPrevious, storedContents } from './fix-contents.ts';
import { type StoredPackage, storedPackages } from './packages.ts';
import { type ComposeRequest, draftKey } from './prepare.ts';
import { shrinkProblem } from './shrink-guard.ts';
import { modulesOf, packagesIn, type Tree, treesOfCompose } from './trees.ts';

/** Each package is named as its file is, without `.rpm`. */
const PackageSet = z.object({ bytes: z.number(), packages: z.array(z.string()) });

const ComposePlan = z.object({
  id: z.string(),
  latest: z.string(),
  packages: z.number(),
  trees: z.array(
    z.object({
      variant: z.string(),
      arch: z.string(),
      binary: PackageSet,
      debug: PackageSet,
      source: PackageSet,
      modules: z.array(z.string()),
    }),
  ),
  /** Each path is relative to `compose/`. */
  images: z.array(z.object({ path: z.string(), bytes: z.number() })),
  changes: Changes.nullable(),
  dependencies: DependencyReport.nullable(),
  warnings: z.array(z.string()),
  /** How long the real run would wait for the missing signatures. */
  signingWaitSeconds: z.number(),
});

/** It lacks `compose` if the run would fail before it had one. */
export const Preview = RunPreview.extend({ compose: ComposePlan.optional() });
export type Preview = z.infer<typeof Preview>;

export async function previewCompose(real: Worker, request: ComposeRequest, signal: AbortSignal): Promise<Preview> {
  const composes = real.config.composes.map((compose) => ({ ...compose, signingWaitSeconds: 0 }));
  const mirror = inMemory({ ...real, config: { ...real.config, composes } });
  const { store, table } = mirror;
  const { run, preview } = await previewRun(mirror, request, new Set(), signal);
  const compose = await getCompose(table, run.composeId ?? '');
  const list = compose && (await readDocument(store, draftKey(run.id), ComposeList));
  if (!compose || !list) return preview;
  const { head } = list;

  const previous = await lastFinished(table, compose.name);
  const before = previous && (await readPrevious(store, previous));
  const files = list.rows.flatMap(fileOf);
  const toFetch = new Set(preview.fetch.map(({ path }) => path));
  const stored = await storedContents(
    mirror,
    files.filter(({ path }) => !toFetch.has(path)),
  );
  await addFacts(mirror, stored.rows, before?.rows);
  const lacking = stored.lacking.concat(files.filter(({ path }) => toFetch.has(path)));
  const lackingPaths = new Set(lacking.map(({ path }) => path));
  const had = new Map(before?.rows.flatMap((row) => (lackingPaths.has(row.file.path) ? [[row.file.path, row]] : [])));
  const unstored = lacking.map((file) => expectedContent(file, had.get(file.path)));
  const rows = stored.rows.concat(unstored);
  const unread = head.gathering ? [] : await addRemoteFacts(mirror, unstored, rows, signal);

  const isHopeless = list.rows.some(({ kind }) => kind === 'failure');
  const trees = treesUnlessBroken(head, rows, isHopeless);
  const sizes = new Map(head.images.length > 0 ? files.map(({ path, sizeBytes }) => [path, sizeBytes]) : []);
  const report = head.gathering && (await readAttached(store, head.gathering.report.sha256));
  const wouldWait = !isHopeless && list.rows.some(({ kind }) => kind === 'unsigned');
  const configured = real.config.composes.find(({ name }) => name === compose.name);
  return {
    ...preview,
    failures: preview.failures.concat(unread),
    error: preview.error ?? (isHopeless ? undefined : await shrinkProblem(mirror, compose, head.config, trees)) ?? null,
    compose: {
      id: compose.id,
      latest: compose.latest,
      packages: new Set(trees.flatMap(packagesIn)).size,
      trees: trees.map((tree) => ({
        variant: tree.variant,
        arch: tree.arch,
        binary: setOf(tree.binary),
        debug: setOf(tree.debug),
        source: setOf(tree.source),
        modules: modulesOf(head.modules ?? [], tree).map(nsvc),
      })),
      images: head.images.map(({ path, kojiPath }) => ({ path, bytes: sizes.get(kojiPath) ?? 0 })),
      changes: previous && before ? changesBetween(previous.id, before.rows, rows) : null,
      dependencies: report ? DependencyReport.parse(JSON.parse(report.toString())) : null,
      warnings: [...new Set(head.warnings)].sort(),
      signingWaitSeconds: (wouldWait && configured?.signingWaitSeconds) || 0,
    },
  };
}

/** An RPM that lacks its signature is shown where it will be once it has one. */
function fileOf(entry: Entry): KojiFile[] {
  if (entry.kind === 'failure') return [];
  if (entry.kind !== 'unsigned') return [entry];
  const { rpm } = entry;
  return [{ kind: 'rpm', path: rpmPath(rpm, null), sizeBytes: rpm.sizeBytes, rpm, sigkey: null }];
}

/**
 * Where the hub has no SHA-256, the last compose's will do for an RPM that it had and the mirror has lost. For any other
 * file the path stands in, and so it counts as changed.
 */
function expectedContent(file: KojiFile, had: Content | undefined): Content {
  const isSameRpm = file.kind === 'rpm' && had?.file.kind === 'rpm' && had.file.rpm.id === file.rpm.id;
  const sha256 = (file.check?.method === 'sha256' && file.check.anyOf[0]) || (isSameRpm ? had.sha256 : file.path);
  return { file, sha256, sizeBytes: file.sizeBytes, verifiedBy: 'none' };
}

/** A source RPM's header says which arches its noarch packages are for. Gives the headers that cannot be read. */
async function addRemoteFacts(
  mirror: Worker,
  unstored: readonly Content[],
  all: readonly Content[],
  signal: AbortSignal,
): Promise<Failure[]> {
  const withNoarch = new Set(storedPackages(all).flatMap(({ arch, origin }) => (arch === 'noarch' ? origin : [])));
  const sources = storedPackages(unstored).filter(({ arch, origin }) => isSourceArch(arch) && withNoarch.has(origin));
  const failures = await mapLimited(sources, mirror.connections, async ({ content }) => {
    const { file } = content;
    try {
      const path = file.kind === 'rpm' ? rpmPath(file.rpm, null) : file.path;
      content.facts = HeaderFacts.parse(await readRemoteHeader(mirror, path, signal));
      return [];
    } catch (error) {
      signal.throwIfAborted();
      const failure = failureOf(
        file,
        error instanceof KojiFileMissing ? new FileError('missing', error.message) : error,
      );
      if (!failure) throw error;
      return [failure];
    }
  });
  return failures.flat();
}

/** A package that was chosen, and of which the hub then gave no file, leaves its tree unknown. */
function treesUnlessBroken(head: ComposeHead, rows: readonly Content[], isHopeless: boolean): Tree<StoredPackage>[] {
  try {
    return treesOfCompose(head, storedPackages(rows));
  } catch (error) {
    if (isHopeless) return [];
    throw error;
  }
}

function setOf(packages: readonly StoredPackage[]): z.infer<typeof PackageSet> {
  return { bytes: bytesOf(packages.map(({ content }) => content.file)), packages: packages.map(nvra).sort() };
}
