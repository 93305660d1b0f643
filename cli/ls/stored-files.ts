// The files that a mirror holds, from its records alone.
import type { Mirror } from '../../shared/mirror/mirror.ts';
import {
  allRecords,
  getRecords,
  kojiKey,
  type ObjectRecord,
  REPO_FILES_PREFIX,
  sourceOf,
} from '../../shared/mirror/records.ts';
import { matcher } from '../../shared/rpm/name-patterns.ts';
import { inGroups } from '../../shared/runtime/concurrency.ts';

const SLICE_FILES = 10_000;
const KOJI_PREFIX = kojiKey('');
const BUILD_FOLDER = /^(?:vol\/[^/]+\/)?packages\/([^/]+)\/([^/]+)\/([^/]+)\//;
const RPM_FILE = /^(.+)-[^-]+-[^-]+\.([^.]+)\.rpm$/;

/** As users see it in JSON. Fields may be added to this, and none may change. */
export interface StoredFile {
  /** Under Koji's topdir, or for a file of another repository, under `repos/`. */
  readonly path: string;
  readonly bytes: number;
  readonly sha256: string;
  /** The NVR of its build, if it has one. */
  readonly build: string | null;
}

/** Those with these keys or, with no keys, all. */
export async function* storedFiles(
  { store, table }: Mirror,
  keys: readonly string[] | undefined,
  isWanted: (path: string) => boolean = () => true,
): AsyncGenerator<StoredFile> {
  async function* records(): AsyncGenerator<[string, ObjectRecord]> {
    if (!keys) return yield* allRecords(table);
    for (const slice of inGroups(keys, SLICE_FILES)) yield* await getRecords(table, slice);
  }
  for await (const [key, { stored, mark }] of records()) {
    const isOfRepo = key.startsWith(REPO_FILES_PREFIX);
    if (!stored || mark === 'idle' || mark === 'damaged' || !(isOfRepo || key.startsWith(KOJI_PREFIX))) continue;
    const path = isOfRepo ? sourceOf(stored).path : key.slice(KOJI_PREFIX.length);
    // People do delete files from a directory by hand.
    if (!isWanted(path) || (store.headIsFree && (await store.head(key))?.sizeBytes !== stored.sizeBytes)) continue;
    const build = BUILD_FOLDER.exec(path)?.slice(1).join('-') ?? null;
    yield { path, bytes: stored.sizeBytes, sha256: stored.sha256, build };
  }
}

/** A pattern with a slash is for a path, or a folder in it. Any other is for a build, a package, an RPM or a file name. */
export function pathMatcher(pattern: string): (path: string) => boolean {
  const matches = matcher(pattern);
  const is = (name: string | undefined, arch = ''): boolean => name !== undefined && matches({ name, arch });
  if (pattern.includes('/')) {
    const isUnder = matcher(`${pattern.replace(/\/$/, '')}/*`);
    return (path) => is(path) || isUnder({ name: path, arch: '' });
  }
  return (path) => {
    const fileName = path.slice(path.lastIndexOf('/') + 1);
    const build = BUILD_FOLDER.exec(path)?.slice(1);
    const [, rpmName, arch] = RPM_FILE.exec(fileName) ?? [];
    const nvra = rpmName && fileName.slice(0, -'.rpm'.length);
    return is(fileName) || is(nvra) || is(rpmName, arch) || is(build?.[0]) || is(build?.join('-'));
  };
}
