// Reads a compose's record back from its files.

import { createHash } from 'node:crypto';
import * as z from 'zod';
import { Changes } from '../catalog/changes.ts';
import { Compose } from '../catalog/composes.ts';
import { readBase, readIndexedFiles } from '../catalog/directories.ts';
import { DEPENDENCIES_PATH, DependencyReport } from '../catalog/gathering.ts';
import { ManifestFile, totalsOf } from '../catalog/manifest.ts';
import {
  CHANGES_PATH,
  composeKey,
  DIGEST_PATH,
  ERRORS_PATH,
  GENERATOR_PATH,
  latestName,
  MANIFEST_PATH,
  parseComposeId,
} from '../catalog/names.ts';
import { readOwnFile } from '../catalog/own-files.ts';
import { packageIndexDigest } from '../catalog/package-index-file.ts';
import { MANIFEST_SIGNATURE_PATH } from '../catalog/trust.ts';
import { WARNINGS_PATH, Warnings } from '../catalog/warnings.ts';
import { ComposeConfig } from '../config/compose.ts';
import { KojiEvent } from '../koji/listing.ts';
import type { Mirror } from '../mirror/mirror.ts';
import { newRunId, timeOfRunId } from '../runs/run.ts';
import { byText } from '../runtime/order.ts';
import { unlessDamaged } from '../storage/format.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import { readObject } from '../storage/object-store.ts';
import type { ComposeRun } from './stored-lists.ts';

const Manifest = z.object({
  compose: Compose.pick({
    name: true,
    title: true,
    variants: true,
    addons: true,
    publicKeys: true,
    revision: true,
    trust: true,
  }),
  event: KojiEvent,
  configuration: ComposeConfig,
  contentDigest: z.string(),
  lookasides: z.array(z.object({ snapshot: z.string() })).default([]),
  files: z.array(ManifestFile),
});

const GeneratorTime = z.object({ build: z.object({ start_time: z.number() }) });

export interface StoredCompose {
  readonly compose: Compose;
  readonly files: readonly ManifestFile[];
  /** The IDs of those that were its lookasides. */
  readonly snapshots?: readonly string[];
}

/** Takes the run that made it out of `runs`. A compose that may have been pinned is pinned. */
export async function readStoredCompose(
  { store, now }: Mirror,
  id: string,
  runs: Set<ComposeRun>,
): Promise<StoredCompose> {
  const text = async (path: string): Promise<string | undefined> =>
    (await readObject(store, composeKey(id, path)))?.toString();
  const [status, idFile] = [await text('STATUS'), await store.head(composeKey(id, 'COMPOSE_ID'))];
  const writtenAtMs = idFile?.modifiedAtMs ?? now();
  const parts = parseComposeId(id);
  if (!parts) throw new Error(`${id} is not a compose's ID.`);
  const bare: Compose = {
    id,
    ...parts,
    name: '',
    runId: newRunId(writtenAtMs),
    status: 'DOOMED',
    latest: '',
    title: id,
    tag: '',
    event: { id: 0, ts: 0 },
    variants: {},
    publicKeys: [],
    startedAtMs: writtenAtMs,
    endedAtMs: (await store.head(composeKey(id, 'STATUS')))?.modifiedAtMs ?? writtenAtMs,
  };
  // Cleanup has begun to delete it, and cannot be stopped. The record only keeps its ID from being used again.
  if (await store.isTaggedIdle(composeKey(id, 'COMPOSE_ID')))
    return { compose: { ...bare, expiredIn: 'recovery' }, files: [] };

  // The index is the last thing written before STATUS, and COMPOSE_ID the first thing that cleanup deletes.
  const indexed = status === 'DOOMED\n' ? undefined : await unlessDamaged(readIndexedFiles(store, id));
  if (status !== 'FINISHED\n' && !(indexed && idFile)) {
    const error =
      (await text(ERRORS_PATH))?.split('\n')[0]?.slice(0, 500) ?? 'It had not ended when the table was lost.';
    return { compose: { ...bare, error }, files: [] };
  }

  const digestOf = (path: string): string | undefined => indexed?.find((file) => file.path === path)?.sha256;
  const digest = digestOf(MANIFEST_PATH) ?? (await text(DIGEST_PATH))?.slice(0, 64) ?? '';
  const json = <T>(schema: z.ZodType<T>, path: string, sha256: string | undefined): Promise<T | undefined> =>
    unlessDamaged(readJson(store, id, path, schema, sha256));
  const manifest = await json(Manifest, MANIFEST_PATH, digest);
  const files = manifest?.files ?? indexed ?? [];
  const changes = await json(Changes, CHANGES_PATH, files.find(({ path }) => path === CHANGES_PATH)?.sha256);
  const report = await json(DependencyReport, DEPENDENCIES_PATH, digestOf(DEPENDENCIES_PATH));
  const warned = await json(Warnings, WARNINGS_PATH, digestOf(WARNINGS_PATH));
  const generatorDigest = digestOf(GENERATOR_PATH);
  const built = {
    digest,
    contentDigest: manifest?.contentDigest ?? '',
    generatorDigest,
    signatureDigest: digestOf(MANIFEST_SIGNATURE_PATH),
    packageIndexDigest: await packageIndexDigest(store, id),
    ...(report && { brokenDependencies: report.broken.length }),
    ...(warned && { warningCount: warned.warnings.length }),
    ...totalsOf(files, changes ?? null),
  };
  const base = await unlessDamaged(readBase(store, id));
  const finished: Compose = { ...bare, status: 'FINISHED', pinned: true, built, ...(base && { buildsOn: [base] }) };
  const snapshots = (manifest ?? report)?.lookasides.flatMap(({ snapshot }) => snapshot ?? []);
  if (!manifest) return { compose: finished, files, snapshots };

  const { event, configuration: config } = manifest;
  const startSeconds = (await json(GeneratorTime, GENERATOR_PATH, generatorDigest))?.build.start_time;
  const aroundMs = startSeconds === undefined ? writtenAtMs : startSeconds * 1000 + 500;
  const distanceMs = ({ runId }: ComposeRun): number => Math.abs((timeOfRunId(runId) ?? 0) - aroundMs);
  const [run] = [...runs]
    .filter(
      (each) => each.name === config.name && each.event === event.id && each.contentDigest === built.contentDigest,
    )
    // Composes are read in order of respin, so of the runs within that second the earliest is this one's.
    .sort((a, b) => Math.max(500, distanceMs(a)) - Math.max(500, distanceMs(b)) || byText(a.runId, b.runId));
  if (run) runs.delete(run);
  const compose: Compose = {
    ...finished,
    ...manifest.compose,
    runId: run?.runId ?? bare.runId,
    latest: latestName(config),
    tag: config.tag,
    event,
    startedAtMs: (run && distanceMs(run) <= 500 && timeOfRunId(run.runId)) || aroundMs,
    register: config.register,
  };
  return { compose, files, snapshots };
}

/** Undefined unless it has this digest. */
async function readJson<T>(
  store: ObjectStore,
  id: string,
  path: string,
  schema: z.ZodType<T>,
  sha256: string | undefined,
): Promise<T | undefined> {
  const bytes = sha256 === undefined ? undefined : await readOwnFile(store, id, path);
  if (!bytes || createHash('sha256').update(bytes).digest('hex') !== sha256) return undefined;
  return schema.parse(JSON.parse(bytes.toString()));
}
