import { type Compose, getCompose } from '../catalog/composes.ts';
import { type Directories, type DirectoryFile, readDirectories, readListing } from '../catalog/directories.ts';
import { type ListedFile, readListingStart } from '../catalog/listing-start.ts';
import { fileOfRow, readSnapshotList } from '../catalog/snapshots.ts';
import type { RepoFile } from '../koji/files.ts';
import type { Run } from '../runs/run.ts';
import type { Runner } from '../runs/runner.ts';
import { type FailureSummary, summarizeFailures } from './failure-summary.ts';

/** A finished compose changes only by expiring, and its files outlast that by far more than this. */
const RECORD_MS = 30_000;
const KEPT_ENTRIES = 200_000;
/** What a record or an empty directory counts for. */
const LEAST_ENTRIES = 100;

/** Reads composes, snapshots and failures for the gateway, and keeps what it has read from one request to the next. */
export class ComposeIndex {
  /** The compose that each `latest-` name pointed to when it was last read. */
  readonly lastSeen = new Map<string, Compose>();
  readonly #mirror: Runner;
  readonly #kept = new Map<string, { readonly value: Promise<unknown>; entries: number }>();
  #keptEntries = 0;

  constructor(mirror: Runner) {
    this.#mirror = mirror;
  }

  async compose(id: string): Promise<Compose | undefined> {
    const { store, table, now } = this.#mirror;
    if (store.headIsFree) return getCompose(table, id);
    const key = `record ${id} ${Math.floor(now() / RECORD_MS)}`;
    const compose = await this.#once(key, () => getCompose(table, id));
    if (compose?.status !== 'FINISHED') this.#forget(key);
    return compose;
  }

  directories({ id, runId }: Compose): Promise<Directories> {
    return this.#once(`directories ${runId}`, () => readDirectories(this.#mirror.store, id));
  }

  /** The files in a directory, whose path is '' or ends in a slash. */
  async files(compose: Compose, directory: string): Promise<ReadonlyMap<string, DirectoryFile>> {
    const place = (await this.directories(compose)).get(directory);
    if (!place) return new Map();
    return this.#once(`files ${compose.runId} ${directory}`, () => readListing(this.#mirror.store, compose.id, place));
  }

  async firstFiles(compose: Compose, directory: string, count: number): Promise<readonly ListedFile[]> {
    const place = (await this.directories(compose)).get(directory);
    if (!place) return [];
    const key = `first ${count} ${compose.runId} ${directory}`;
    return this.#once(key, () => readListingStart(this.#mirror.store, compose.id, place, count));
  }

  /** A run's lists of failures are only ever added to. */
  failures(run: Run): Promise<FailureSummary> {
    return this.#once(`failures ${run.id} ${run.failureLists?.size}`, () => summarizeFailures(this.#mirror, run));
  }

  async snapshotFile(id: string, path: string): Promise<RepoFile | undefined> {
    const files = await this.#once(`snapshot ${id}`, async () => {
      const { head, rows } = await readSnapshotList(this.#mirror.store, id);
      return new Map(rows.map((row) => [row.path, { head, row }]));
    });
    const found = files.get(path);
    return found && fileOfRow(found.head, found.row);
  }

  async #once<T>(key: string, read: () => Promise<T>): Promise<T> {
    const kept = this.#kept.get(key) ?? { value: read(), entries: 0 };
    // A map keeps its order of insertion, so the least recently used comes first.
    this.#kept.delete(key);
    this.#kept.set(key, kept);
    const value = await (kept.value as Promise<T>).catch((error: unknown) => {
      this.#forget(key);
      throw error;
    });
    if (kept.entries === 0 && this.#kept.get(key) === kept) {
      kept.entries = Math.max(LEAST_ENTRIES, value instanceof Map ? value.size : 0);
      this.#keptEntries += kept.entries;
    }
    for (const oldest of this.#kept.keys()) {
      if (this.#keptEntries <= KEPT_ENTRIES || oldest === key) break;
      this.#forget(oldest);
    }
    return value;
  }

  #forget(key: string): void {
    this.#keptEntries -= this.#kept.get(key)?.entries ?? 0;
    this.#kept.delete(key);
  }
}
