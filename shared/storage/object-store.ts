export interface ObjectInfo {
  readonly sizeBytes: number;
  /** Changes when the content does. */
  readonly etag: string;
  /** Changes with every write. Absent in a bucket without versioning. */
  readonly version: string | undefined;
  readonly modifiedAtMs: number;
}

export interface ByteRange {
  readonly offset: number;
  readonly length: number;
}

export interface OpenObject {
  readonly info: ObjectInfo;
  /** All from the one object that `info` describes. Read it to its end, or break off after the first chunk. */
  readonly body: AsyncIterable<Buffer>;
}

/** What must be at the key for a commit to succeed: anything, nothing, or the object with this ETag. */
export type Precondition = 'any' | 'absent' | { readonly etag: string };

/** An object that has been written and is not yet visible. */
export interface Draft {
  /**
   * Makes the whole object visible at once. False if the precondition failed; it may then be called again. A caller
   * that knows the object's SHA-256 saves the store from computing it.
   */
  commit(precondition: Precondition, sha256?: string): Promise<boolean>;
  /** Frees what the draft holds. Harmless after a commit, and never throws. */
  discard(): Promise<void>;
}

/** S3's limits on an object that is joined, or uploaded in parts. */
export const MAX_PARTS = 10_000;
export const MAX_OBJECT_BYTES = 5 * 1024 ** 4;

/** One part of a join: the key of a whole object, or a range of the object that has this ETag. */
export type Source = string | { readonly key: string; readonly etag: string; readonly range: ByteRange };

export class SourceGone extends Error {
  override readonly name = 'SourceGone';

  constructor(key: string) {
    super(`${key} was deleted or replaced while it was being read.`);
  }
}

/** Lets a join be stopped, and be carried on by another process. */
export interface JoinSteps {
  /** What `between` was given in an earlier join of the same sources to the same key. */
  readonly from: string | undefined;
  /** Called between steps, and stops the join by throwing. If it was given `progress`, the work is kept for a day. */
  between(progress: string | undefined): Promise<void>;
}

export const IDLE_TAG = { Key: 'koji-mirror', Value: 'idle' } as const;

/** S3, or a directory with the same keys. Tagging an object idle is the only way to have it deleted. */
export interface ObjectStore {
  /** Whether `head` costs so little that a run can afford one for each of its files. */
  readonly headIsFree: boolean;
  head(key: string): Promise<ObjectInfo | undefined>;
  open(key: string, range?: ByteRange): Promise<OpenObject | undefined>;
  /** Writes `body` out of sight, in flat memory. If the body throws, nothing is left. */
  draft(key: string, body: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<Draft>;
  /**
   * Drafts the concatenation of up to MAX_PARTS sources without reading them here. Each holds at most 5 GiB, and all
   * but the last 5 MiB or more. Throws SourceGone.
   */
  join(key: string, sources: readonly Source[], steps?: JoinSteps): Promise<Draft>;
  /** Has the lifecycle rules delete this version, or without one, the object as it is now. Its absence is no error. */
  tagIdle(key: string, version: string | undefined): Promise<void>;
  isTaggedIdle(key: string): Promise<boolean>;
  list(
    prefix: string,
  ): AsyncIterable<{ readonly key: string; readonly sizeBytes: number; readonly modifiedAtMs: number }>;
}

export async function putObject(
  store: ObjectStore,
  key: string,
  body: Buffer | AsyncIterable<Buffer> | Iterable<Buffer>,
  precondition: Precondition = 'any',
): Promise<boolean> {
  const draft = await store.draft(key, Buffer.isBuffer(body) ? [body] : body);
  try {
    return await draft.commit(precondition);
  } finally {
    await draft.discard();
  }
}

export async function readObject(store: ObjectStore, key: string, range?: ByteRange): Promise<Buffer | undefined> {
  const object = await store.open(key, range);
  if (!object) return undefined;
  // Joining the chunks at the end would take twice the memory.
  const bytes = Buffer.allocUnsafe(Math.min(object.info.sizeBytes, range?.length ?? Number.POSITIVE_INFINITY));
  let length = 0;
  for await (const chunk of object.body) length += chunk.copy(bytes, length);
  return bytes.subarray(0, length);
}

/** The bytes of a join, for a store that has to read them. Throws SourceGone. */
export async function* concatenate(
  store: ObjectStore,
  sources: readonly Source[],
  steps?: JoinSteps,
): AsyncGenerator<Buffer> {
  for (const [index, source] of sources.entries()) {
    if (index > 0) await steps?.between(undefined);
    const { key, etag, range } = typeof source === 'string' ? { key: source } : source;
    const object = await store.open(key, range);
    if (!object) throw new SourceGone(key);
    yield* object.body;
    if (etag !== undefined && etag !== object.info.etag) throw new SourceGone(key);
  }
}
