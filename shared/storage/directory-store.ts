import { createHash, randomUUID } from 'node:crypto';
import { type BigIntStats, linkSync } from 'node:fs';
import { type FileHandle, link, mkdir, open, readdir, rename, rm, stat } from 'node:fs/promises';
import { dirname, join, resolve, sep } from 'node:path';
import { errorCode } from '../runtime/errors.ts';
import { removeQuietly, writeNewFile } from './draft-file.ts';
import { compareAndSwap, inParent, pruneFolders, statUnlessMissing, unlessMissing } from './file-system.ts';
import type {
  ByteRange,
  Draft,
  JoinSteps,
  ObjectInfo,
  ObjectStore,
  OpenObject,
  Precondition,
  Source,
} from './object-store.ts';
import { concatenate } from './object-store.ts';

const READ_CHUNK_BYTES = 512 * 1024;
/** A draft or a contest for a key. Any other name in the scratch folder is somebody else's. */
const OWN_NAME = /^(([0-9a-f-]{36}\.)?[0-9a-f-]{36}|[0-9a-f]{64})$/;

/** Objects as plain files, so that the directory can be served or mounted as it is. Safe across processes. */
export class DirectoryStore implements ObjectStore {
  readonly headIsFree = true;
  /** What has been deleted through this store. */
  readonly deleted = { files: 0, bytes: 0 };
  readonly #root: string;
  readonly #scratch: string;
  readonly #process: string;

  /** `process` goes into the names of its drafts. */
  constructor(root: string, process: string = randomUUID()) {
    this.#process = process;
    this.#root = resolve(root);
    this.#scratch = join(this.#root, 'tmp');
  }

  async head(key: string): Promise<ObjectInfo | undefined> {
    const stats = statUnlessMissing(this.#pathOf(key));
    return stats?.isFile() ? infoOf(stats) : undefined;
  }

  async open(key: string, range?: ByteRange): Promise<OpenObject | undefined> {
    const file = await unlessMissing(open(this.#pathOf(key), 'r'));
    if (!file) return undefined;
    const stats = await file.stat({ bigint: true });
    if (!stats.isFile()) return file.close().then(() => undefined);
    const info = infoOf(stats);
    const end = range ? Math.min(info.sizeBytes, range.offset + range.length) : info.sizeBytes;
    return { info, body: readRange(file, range?.offset ?? 0, end) };
  }

  async draft(key: string, body: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<Draft> {
    const target = this.#pathOf(key);
    const draftPath = `${this.#scratch}${sep}${this.#process}.${randomUUID()}`;
    await writeNewFile(draftPath, body);
    const discard = async (): Promise<void> => removeQuietly(draftPath);
    return { commit: (precondition) => this.#commit(draftPath, target, key, precondition), discard };
  }

  join(key: string, sources: readonly Source[], steps?: JoinSteps): Promise<Draft> {
    return this.draft(key, concatenate(this, sources, steps));
  }

  async *list(prefix: string): AsyncGenerator<{ key: string; sizeBytes: number; modifiedAtMs: number }> {
    const folder = prefix.slice(0, prefix.lastIndexOf('/') + 1);
    const entries = await unlessMissing(readdir(this.#pathOf(folder.slice(0, -1)), { withFileTypes: true }));
    const keys = (entries ?? []).map((entry) => `${folder}${entry.name}${entry.isDirectory() ? '/' : ''}`);
    for (const key of keys.filter((key) => key.startsWith(prefix)).sort()) {
      if (key.endsWith('/')) {
        yield* this.list(key);
      } else {
        const info = await this.head(key);
        if (info) yield { key, sizeBytes: info.sizeBytes, modifiedAtMs: info.modifiedAtMs };
      }
    }
  }

  async isTaggedIdle(): Promise<boolean> {
    return false;
  }

  /** A directory has no rules of its own to wait for, and may have no room for a tag. So this deletes, for good. */
  async tagIdle(key: string, version: string | undefined): Promise<void> {
    const path = this.#pathOf(key);
    let info: ObjectInfo | undefined;
    const removed = await compareAndSwap(this.#arenaOf(key), {
      enter: (entry) => mkdir(entry),
      compare: async () => {
        info = await this.head(key);
        return info !== undefined && info.version === (version ?? info.version);
      },
      swap: (entry) => rename(path, join(entry, 'removed')),
    });
    await pruneFolders(dirname(path), join(this.#root, key.split('/')[0] ?? ''));
    this.deleted.files += Number(removed);
    this.deleted.bytes += removed ? (info?.sizeBytes ?? 0) : 0;
  }

  /** Removes what killed processes left half written. */
  async discardDrafts(untouchedSinceMs: number): Promise<void> {
    for (const name of await ownNamesIn(this.#scratch)) {
      const path = join(this.#scratch, name);
      const stats = await unlessMissing(stat(path));
      if (stats && stats.mtimeMs < untouchedSinceMs) await rm(path, { force: true, recursive: true });
    }
  }

  async discardDraftsOf(process: string): Promise<void> {
    for (const name of await ownNamesIn(this.#scratch))
      if (name.startsWith(`${process}.`)) await rm(join(this.#scratch, name), { force: true });
  }

  async #commit(draftPath: string, target: string, key: string, precondition: Precondition): Promise<boolean> {
    if (precondition === 'any') {
      await inParent(target, () => rename(draftPath, target));
      return true;
    }
    if (precondition !== 'absent') {
      return compareAndSwap(this.#arenaOf(key), {
        enter: (entry) => link(draftPath, entry),
        compare: async () => (await this.head(key))?.etag === precondition.etag,
        swap: (entry) => rename(entry, target),
      });
    }
    return inParent(target, () => linkIfFree(draftPath, target), true);
  }

  #arenaOf(key: string): string {
    return join(this.#scratch, createHash('sha256').update(key).digest('hex'));
  }

  #pathOf(key: string): string {
    const path = resolve(this.#root, key);
    if (path !== `${this.#root}${sep}${key.split('/').join(sep)}`) {
      throw new Error(`${JSON.stringify(key)} is not a valid key: it does not name a file inside ${this.#root}.`);
    }
    return path;
  }
}

function linkIfFree(from: string, to: string): boolean {
  try {
    linkSync(from, to);
    return true;
  } catch (error) {
    if (errorCode(error) === 'EEXIST') return false;
    throw error;
  }
}

async function ownNamesIn(folder: string): Promise<string[]> {
  return ((await unlessMissing(readdir(folder))) ?? []).filter((name) => OWN_NAME.test(name));
}

function infoOf(stats: BigIntStats): ObjectInfo {
  const identity = [stats.ino, stats.mtimeNs, stats.size].map((part) => part.toString(36)).join('-');
  return { sizeBytes: Number(stats.size), etag: identity, version: identity, modifiedAtMs: Number(stats.mtimeMs) };
}

async function* readRange(file: FileHandle, start: number, end: number): AsyncGenerator<Buffer> {
  try {
    for (let position = start; position < end; ) {
      const chunk = Buffer.allocUnsafe(Math.min(READ_CHUNK_BYTES, end - position));
      const { bytesRead } = await file.read(chunk, 0, chunk.length, position);
      if (bytesRead === 0) throw new Error('A stored file was cut short while it was being read.');
      position += bytesRead;
      yield chunk.subarray(0, bytesRead);
    }
  } finally {
    await file.close();
  }
}
