import * as z from 'zod';
import { type Compose, getCompose, updateCompose } from '../catalog/composes.ts';
import { type Contents, contentDigest } from '../catalog/contents.ts';
import { DEPENDENCIES_PATH } from '../catalog/gathering.ts';
import { digestFile, manifestJson, totalsOf } from '../catalog/manifest.ts';
import { CHANGES_PATH, DIGEST_PATH, GENERATOR_PATH, MANIFEST_PATH } from '../catalog/names.ts';
import { packageIndexDigest, writePackageIndex } from '../catalog/package-index-file.ts';
import { Reasons, reasonsKey } from '../catalog/reasons.ts';
import { WARNINGS_PATH } from '../catalog/warnings.ts';
import type { Failure } from '../koji/files.ts';
import { kojiKey, retainedKey } from '../mirror/records.ts';
import { registerRoot } from '../mirror/roots.ts';
import { advanceRun, failRun, finishRun } from '../runs/ending.ts';
import { saveFailures } from '../runs/failures.ts';
import { getRun, updateRun } from '../runs/run.ts';
import type { Runner } from '../runs/runner.ts';
import { readDocument } from '../storage/documents.ts';
import { unlessDamaged } from '../storage/format.ts';
import { rowsNotIn } from '../storage/row-patch.ts';
import { readAttached } from './attached-files.ts';
import { checkSignatures } from './check-signatures.ts';
import { fixContents } from './fix-contents.ts';
import { generatorMetadata } from './generator-build.ts';
import { misreadHeaders } from './header-check.ts';
import { writeImages } from './image-manifests.ts';
import { indexRows } from './index-rows.ts';
import { type StoredPackage, storedPackages } from './packages.ts';
import { composeInfo, modulesJson } from './productmd.ts';
import { productmdJson } from './productmd-json.ts';
import { writeRecipes } from './recipes.ts';
import { writeRepositories } from './repositories.ts';
import { rpmsJson } from './rpms-json.ts';
import { shrinkProblem } from './shrink-guard.ts';
import { signMetadata } from './sign-metadata.ts';
import { writeTreeFiles } from './tree-files.ts';
import { type Tree, treesOfCompose } from './trees.ts';
import { ComposeWriter } from './writer.ts';

export const ComposeJob = z.object({ kind: z.literal('compose'), runId: z.string() });
export type ComposeJob = z.infer<typeof ComposeJob>;

/** Writes a compose whose files are all in. It reads an RPM only for its signatures, and does not talk to Koji. */
export async function buildCompose(mirror: Runner, { runId }: ComposeJob, signal: AbortSignal): Promise<void> {
  const run = await getRun(mirror, runId);
  if (run?.state !== 'composing') return advanceRun(mirror, run);
  const compose = await getCompose(mirror.table, run.composeId ?? '');
  if (!compose) return failRun(mirror, runId, 'The record of its compose has gone.');

  const outcome = compose.built ? undefined : await writeCompose(mirror, compose, signal);
  if (outcome === 'unfinished') return handOn(mirror, runId);
  if (outcome === 'split') return;
  if (!outcome) return finishRun(mirror, runId);
  const failureLists = await saveFailures(mirror, runId, outcome.failures);
  await failRun(mirror, runId, outcome.reason, { add: { failureLists } });
}

interface Doom {
  readonly reason: string;
  readonly failures: Failure[];
}

/** Each time, at least one more image has been scanned or RPM verified, so this cannot go on for ever. */
async function handOn(mirror: Runner, runId: string): Promise<void> {
  if (await updateRun(mirror, runId)) await mirror.queue.send([{ kind: 'compose', runId }]);
}

async function writeCompose(
  mirror: Runner,
  compose: Compose,
  signal: AbortSignal,
): Promise<Doom | 'unfinished' | 'split' | undefined> {
  const contents = await fixContents(mirror, compose);
  const { head, rows } = contents;
  await holdContents(mirror, compose, contents);

  const writer = new ComposeWriter(mirror, compose.id, head.base);
  const packages = storedPackages(rows);
  const trees = treesOfCompose(head, packages);
  const warnings = [...(head.warnings ?? [])];
  const shrunk = await shrinkProblem(mirror, compose, head.config, trees);
  if (shrunk) return { reason: shrunk, failures: [] };
  const misread = await misreadHeaders(mirror, head, packages);
  if (misread.length > 0) return { reason: 'Its packages were not chosen rightly.', failures: misread };
  const indexDigest = await indexPackages(mirror, compose, contents, packages, trees);
  const checked = await checkSignatures(mirror, compose, head, packages, trees, signal);
  if (!checked) return 'unfinished';
  warnings.push(...checked.warnings);
  const recipes = await writeRecipes(mirror, writer, compose, contents, trees, signal);
  if (!recipes) return 'unfinished';
  warnings.push(...recipes.warnings);
  const repositories = await writeRepositories(mirror, writer, compose, head, trees, signal);
  if (!repositories) return 'split';
  if (repositories.failures.length > 0)
    return { reason: 'Its repodata cannot be written.', failures: repositories.failures };
  for (const warning of [
    ...repositories.warnings,
    ...(await writeTreeFiles(mirror.store, writer, compose, head.config)),
  ])
    warnings.push(warning);

  await writer.write('compose/metadata/composeinfo.json', composeInfo(compose, head.config, head.images));
  await writer.writeLarge('compose/metadata/rpms.json', rpmsJson(compose, trees, packages));
  await writeImages(writer, compose, head, rows);
  if (head.modules) {
    const paths = writer.made().map(({ path }) => path);
    await writer.write('compose/metadata/modules.json', modulesJson(compose, head.modules, packages, paths));
  }
  if (head.gathering)
    await writer.write(DEPENDENCIES_PATH, await readAttached(mirror.store, head.gathering.report.sha256));
  if (warnings.length > 0)
    await writer.write(WARNINGS_PATH, productmdJson({ warnings: [...new Set(warnings)].sort() }));
  if (head.changes) await writer.write(CHANGES_PATH, productmdJson(head.changes));
  const { trust, sign } = await signMetadata(mirror, writer, compose, head, checked.unsigned);
  await writer.write('COMPOSE_ID', Buffer.from(compose.id));
  // It is stored last of all, once the run has ended.
  writer.list('STATUS', Buffer.from('FINISHED\n'));

  const files = writer.files();
  const content = contentDigest(head, rows);
  const manifest = await writer.writeLarge(MANIFEST_PATH, manifestJson({ ...compose, trust }, head, content, files));
  await writer.write(DIGEST_PATH, digestFile(manifest.sha256));
  const signatureDigest = await sign(MANIFEST_PATH);
  const generated = await writer.writeLarge(
    GENERATOR_PATH,
    generatorMetadata(compose, head.config.release, writer.files(), rows),
  );
  await writer.writeIndex();

  const built = {
    digest: manifest.sha256,
    contentDigest: content,
    generatorDigest: generated.sha256,
    signatureDigest,
    packageIndexDigest: indexDigest,
    brokenDependencies: head.gathering?.report.brokenCount,
    warningCount: new Set(warnings).size || undefined,
    checkedAtMs: head.kept ? (await getCompose(mirror.table, head.kept.id))?.built?.checkedAtMs : compose.startedAtMs,
    vouchedBy: checked.vouchedBy,
    ...totalsOf(files, head.changes),
  };
  await updateCompose(mirror.table, compose.id, {
    set: { built, trust, buildsOn: head.base === undefined ? undefined : [head.base] },
  });
  return undefined;
}

async function indexPackages(
  { store }: Runner,
  { id, runId }: Compose,
  { head, rows }: Contents,
  packages: readonly StoredPackage[],
  trees: readonly Tree<StoredPackage>[],
): Promise<string | undefined> {
  const fromEarlierTurn = await packageIndexDigest(store, id);
  if (fromEarlierTurn) return fromEarlierTurn;
  const reasons = head.gathering && (await unlessDamaged(readDocument(store, reasonsKey(runId), Reasons)));
  return writePackageIndex(store, id, indexRows({ head, rows, packages, trees, reasons }), head.base);
}

/** Adds to the run's root what neither its file list nor its base holds. */
async function holdContents(mirror: Runner, { runId }: Compose, { head, rows, patchOf }: Contents): Promise<void> {
  const own = patchOf ? rowsNotIn(patchOf.rows, rows) : rows;
  // Should Koji replace a file, the bytes that this compose has are kept under their digest.
  const retained = own.map(({ sha256 }) => retainedKey(sha256));
  const kept = head.kept ? own.map(({ file }) => kojiKey(file.path)) : [];
  await registerRoot(mirror, runId, 'compose', retained.concat(kept), 'retained');
}
