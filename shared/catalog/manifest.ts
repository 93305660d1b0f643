import * as z from 'zod';
import { digestOfInput } from '../config/input-files.ts';
import { inGroups } from '../runtime/concurrency.ts';
import { JsonWriter, template } from '../runtime/json-writer.ts';
import { type Changes, countChanges } from './changes.ts';
import type { ComposeHead } from './compose-list.ts';
import type { Compose } from './composes.ts';
import { isPackagePath } from './names.ts';

export const MANIFEST_VERSION = 1;

export const ManifestFile = z.object({
  /** Relative to the compose's top directory. */
  path: z.string(),
  sizeBytes: z.int().nonnegative(),
  sha256: z.string().regex(/^[0-9a-f]{64}$/),
  verifiedBy: z.string(),
  /** Where in Koji it is from, with `path` under topdir. Null for a file that the compose made. */
  source: z
    .object({
      path: z.string(),
      build: z.string().optional(),
      sigkey: z.string().nullable().optional(),
      task: z.number().optional(),
    })
    .nullable(),
});
export type ManifestFile = z.infer<typeof ManifestFile>;

const [FIRST_LEAD, LEAD] = [template('\n    '), template(',\n    ')];
const RPM = template('{"path":%,"sizeBytes":%,"sha256":%,"verifiedBy":%,"source":{"path":%,"build":%,"sigkey":%}}');

/** Ordinary JSON, with a line for each file so that grep and diff work on it. */
export function* manifestJson(
  compose: Compose,
  listed: ComposeHead,
  contentDigest: string,
  files: readonly ManifestFile[],
): Generator<Buffer> {
  const { id, name, date, type, respin, title, variants, addons, publicKeys, revision, trust } = compose;
  const lookasides = listed.gathering?.report.lookasides.filter(({ snapshot }) => snapshot) ?? [];
  const head = {
    formatVersion: MANIFEST_VERSION,
    compose: { id, name, date, type, respin, title, variants, addons, publicKeys, revision, trust },
    event: listed.event,
    configuration: { ...listed.config, comps: listed.config.comps && digestOfInput(listed.config.comps) },
    contentDigest,
    ...(lookasides.length > 0 && { lookasides }),
  };
  yield Buffer.from(`${JSON.stringify(head, null, 2).slice(0, -'\n}'.length)},\n  "files": [`);
  const out = new JsonWriter();
  let lead = FIRST_LEAD;
  const write = (file: ManifestFile): void => {
    const { path, sizeBytes, sha256, verifiedBy, source } = file;
    out.fill(lead);
    lead = LEAD;
    if (source?.build === undefined || source.sigkey === undefined || source.task !== undefined)
      out.raw(JSON.stringify(file));
    else out.fill(RPM, [path, sizeBytes, sha256, verifiedBy, source.path, source.build, source.sigkey]);
  };
  for (const group of inGroups(files, 500)) {
    group.forEach(write);
    yield out.take();
  }
  yield Buffer.from('\n  ]\n}\n');
}

/** In the form that `sha256sum -c` reads. */
export function digestFile(sha256: string): Buffer {
  return Buffer.from(`${sha256}  manifest.json\n`);
}

/** What a compose's record says of its files. */
export function totalsOf(
  files: readonly ManifestFile[],
  changes: Changes | null,
): Pick<NonNullable<Compose['built']>, 'packages' | 'bytes' | 'changes'> {
  const isPackage = new Map<string, boolean>();
  let [packages, bytes] = [0, 0];
  for (const { path, source, sizeBytes } of files) {
    const counted = source && isPackage.get(source.path);
    if (!source || counted) continue;
    if (counted === undefined) bytes += sizeBytes;
    const is = isPackagePath(path);
    isPackage.set(source.path, is);
    packages += Number(is);
  }
  return {
    packages,
    bytes,
    changes: changes && countChanges(changes),
  };
}
