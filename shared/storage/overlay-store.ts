import { randomUUID } from 'node:crypto';
import {
  type ByteRange,
  concatenate,
  type Draft,
  type JoinSteps,
  type ObjectInfo,
  type ObjectStore,
  type OpenObject,
  type Source,
} from './object-store.ts';

const CHUNK_BYTES = 512 * 1024;

/** Reads another store, and keeps every write in memory. */
export class OverlayStore implements ObjectStore {
  readonly headIsFree: boolean;
  readonly #base: ObjectStore;
  readonly #written = new Map<string, { readonly info: ObjectInfo; readonly bytes: Buffer }>();

  constructor(base: ObjectStore) {
    this.#base = base;
    this.headIsFree = base.headIsFree;
  }

  async head(key: string): Promise<ObjectInfo | undefined> {
    return this.#written.get(key)?.info ?? this.#base.head(key);
  }

  async open(key: string, range?: ByteRange): Promise<OpenObject | undefined> {
    const own = this.#written.get(key);
    if (!own) return this.#base.open(key, range);
    const bytes = range ? own.bytes.subarray(range.offset, range.offset + range.length) : own.bytes;
    return { info: own.info, body: inChunks(bytes) };
  }

  async draft(key: string, body: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<Draft> {
    const chunks: Buffer[] = [];
    // A writer may use its buffer again.
    for await (const chunk of body) chunks.push(Buffer.from(chunk));
    const bytes = Buffer.concat(chunks.splice(0));
    return {
      commit: async (precondition) => {
        const stored = precondition === 'any' ? undefined : await this.head(key);
        const etag = (this.#written.get(key)?.info ?? stored)?.etag;
        if (precondition !== 'any' && etag !== (precondition === 'absent' ? undefined : precondition.etag))
          return false;
        const version = randomUUID();
        const info = { sizeBytes: bytes.length, etag: version, version, modifiedAtMs: Date.now() };
        this.#written.set(key, { info, bytes });
        return true;
      },
      discard: async () => {},
    };
  }

  join(key: string, sources: readonly Source[], steps?: JoinSteps): Promise<Draft> {
    return this.draft(key, concatenate(this, sources, steps));
  }

  async tagIdle(key: string): Promise<void> {
    throw new Error(`A dry run cannot delete ${key}.`);
  }

  async isTaggedIdle(key: string): Promise<boolean> {
    return !this.#written.has(key) && this.#base.isTaggedIdle(key);
  }

  /** What was written comes last. */
  async *list(prefix: string): AsyncGenerator<{ key: string; sizeBytes: number; modifiedAtMs: number }> {
    for await (const entry of this.#base.list(prefix)) if (!this.#written.has(entry.key)) yield entry;
    for (const [key, { info }] of this.#written)
      if (key.startsWith(prefix)) yield { key, sizeBytes: info.sizeBytes, modifiedAtMs: info.modifiedAtMs };
  }
}

async function* inChunks(bytes: Buffer): AsyncGenerator<Buffer> {
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) yield bytes.subarray(at, at + CHUNK_BYTES);
}
