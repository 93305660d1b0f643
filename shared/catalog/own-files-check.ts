import { createHash } from 'node:crypto';
import * as z from 'zod';
import type { Failure } from '../koji/files.ts';
import { mapLimited } from '../runtime/concurrency.ts';
import { messageOf } from '../runtime/errors.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import type { Compose } from './composes.ts';
import { readIndexedFiles } from './directories.ts';
import { digestFile, ManifestFile } from './manifest.ts';
import { composeIndexKey, composeKey, DIGEST_PATH, GENERATOR_PATH, MANIFEST_PATH } from './names.ts';
import { openOwnFile, PatchBroken } from './own-files.ts';
import { damagedPackageIndex } from './package-index-file.ts';
import { MANIFEST_SIGNATURE_PATH } from './trust.ts';

/** Checks the manifest against its digest, and against the manifest the compose's own files and the gateway's index. */
export async function damagedFilesOf(
  store: ObjectStore,
  { id, built }: Compose,
): Promise<{ checked: number; failures: Failure[] }> {
  const failures: Failure[] = [];
  // Streamed, because the rest of an image can be larger than the planner's memory.
  const intact = async (path: string, sha256: string | undefined, kept?: Buffer[]): Promise<boolean> => {
    const file = composeKey(id, path);
    const hash = createHash('sha256');
    let object: AsyncIterable<Buffer> | undefined;
    try {
      object = await openOwnFile(store, id, path);
      for await (const chunk of object ?? []) {
        hash.update(chunk);
        kept?.push(chunk);
      }
    } catch (error) {
      if (!(error instanceof PatchBroken)) throw error;
      failures.push({ file, cause: 'mismatch', message: `${error.message} Restore it, or compose again.` });
      return false;
    }
    if (object && hash.digest('hex') === sha256) return true;
    const message = `${file}: it is ${object ? 'not as it was written' : 'missing'}. Restore it, or compose again.`;
    failures.push({ file, cause: object ? 'mismatch' : 'missing', message });
    return false;
  };

  const chunks: Buffer[] = [];
  const manifest = (await intact(MANIFEST_PATH, built?.digest, chunks)) && Buffer.concat(chunks);
  const files = manifest ? z.object({ files: z.array(ManifestFile) }).parse(JSON.parse(manifest.toString())).files : [];
  const made = files.filter(({ source }) => source === null);
  await mapLimited(made, 2, ({ path, sha256 }) => intact(path, sha256));
  await intact(
    DIGEST_PATH,
    createHash('sha256')
      .update(digestFile(built?.digest ?? ''))
      .digest('hex'),
  );
  if (built?.generatorDigest) await intact(GENERATOR_PATH, built.generatorDigest);
  if (built?.signatureDigest) await intact(MANIFEST_SIGNATURE_PATH, built.signatureDigest);
  const fault = await isIndexed(store, id, files).then(
    (whole) => (whole ? undefined : 'It differs from the manifest.'),
    messageOf,
  );
  if (fault !== undefined) {
    const file = composeIndexKey(id, 'listings');
    const message = `${file}: the index that ${id} is served by cannot be used. Restore it, or compose again. (${fault})`;
    failures.push({ file, cause: 'mismatch', message });
  }
  const file = built?.packageIndexDigest && (await damagedPackageIndex(store, id, built.packageIndexDigest));
  if (file) {
    const message = `${file}: it is missing or not as it was written, so diff and search are slow for ${id}. Restore it, or compose again.`;
    failures.push({ file, cause: 'mismatch', message });
  }
  // With the manifest, its digest and signature, the indexes as one, and the generator metadata.
  return { checked: made.length + (built?.generatorDigest ? 4 : 3) + (built?.signatureDigest ? 1 : 0), failures };
}

async function isIndexed(store: ObjectStore, id: string, files: readonly ManifestFile[]): Promise<boolean> {
  const indexed = new Map((await readIndexedFiles(store, id)).map((file) => [file.path, file]));
  return files.every(({ path, sha256, sizeBytes, source }) => {
    const file = indexed.get(path);
    return file?.sha256 === sha256 && file.sizeBytes === sizeBytes && file.source?.path === source?.path;
  });
}
