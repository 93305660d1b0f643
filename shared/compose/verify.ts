import { createHash } from 'node:crypto';
import { z } from 'zod';
import { mapLimited } from '../concurrency.ts';
import type { Failure } from '../koji/files.ts';
import { type ObjectStore, readObject } from '../storage/object-store.ts';
import { ManifestFile } from './manifest.ts';
import { composeKey, MANIFEST_PATH } from './names.ts';
import type { Compose } from './records.ts';

/** Checks the manifest against its digest, and the files that the compose made against the manifest. */
export async function damagedFilesOf(
  store: ObjectStore,
  { id, built }: Compose,
): Promise<{ checked: number; failures: Failure[] }> {
  const failures: Failure[] = [];
  const intact = async (path: string, sha256: string | undefined): Promise<Buffer | undefined> => {
    const file = composeKey(id, path);
    const body = await readObject(store, file);
    if (body && createHash('sha256').update(body).digest('hex') === sha256) return body;
    const message = `${file}: it is ${body ? 'not as it was written' : 'missing'}. Restore it, or compose again.`;
    failures.push({ file, cause: body ? 'mismatch' : 'missing', message });
    return undefined;
  };

  const manifest = await intact(MANIFEST_PATH, built?.digest);
  const files = manifest ? z.object({ files: z.array(ManifestFile) }).parse(JSON.parse(manifest.toString())).files : [];
  const made = files.filter(({ source }) => source === null);
  await mapLimited(made, 2, async ({ path, sha256 }) => void (await intact(path, sha256)));
  return { checked: made.length + 1, failures };
}
