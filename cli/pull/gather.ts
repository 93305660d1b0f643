import { stat } from 'node:fs/promises';
import { basename } from 'node:path';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import type { ManifestFile } from '../../shared/compose/manifest.ts';
import { mapLimited } from '../../shared/concurrency.ts';
import { errorCode, messageOf } from '../../shared/errors.ts';
import { assemble } from '../../shared/recipes/assemble.ts';
import type { Catalogue } from './catalogue.ts';
import { STATE_FOLDER } from './destination.ts';
import { filesBelow, readChunks } from './files.ts';
import type { Remote } from './remote.ts';
import type { Stock } from './stock.ts';

export interface Counts {
  downloaded: number;
  reused: number;
  /** Images made from their recipes. */
  built: number;
}

export interface Gathering {
  readonly catalogue: Catalogue;
  readonly remote: Remote;
  readonly stock: Stock;
  readonly folders: readonly string[];
  readonly connections: number;
  readonly counts: Counts;
  readonly signal: AbortSignal;
  readonly warn: (message: string) => void;
}

/** When this many downloads have failed, the rest would too. */
const MOST_FAILURES = 20;

/** Brings the content of the files into stock, by the cheapest way for each. Gives what went wrong. */
export async function gather(gathering: Gathering, files: readonly ManifestFile[]): Promise<string[]> {
  const { catalogue, stock } = gathering;
  const lacking = (some: readonly ManifestFile[]): ManifestFile[] => [
    ...new Map(some.filter(({ sha256 }) => !stock.has(sha256)).map((file) => [file.sha256, file])).values(),
  ];
  const ingredients = (image: ManifestFile): ManifestFile[] => {
    const { recipe, rest } = catalogue.recipes.get(image.path) ?? {};
    return recipe && rest
      ? [rest, ...recipe.packages.flatMap(({ sha256 }) => catalogue.byDigest.get(sha256) ?? [])]
      : [];
  };

  await reuse(gathering, lacking([...files, ...lacking(files).flatMap(ingredients)]));
  const images = lacking(files).filter(({ path }) => catalogue.recipes.has(path));
  const failures = await download(
    gathering,
    lacking(files).filter((file) => !images.includes(file)),
  );
  if (failures.length > 0) return failures;
  for (const image of images) {
    // The image may hold packages of a variant that was not chosen.
    const [failure] = await download(gathering, lacking(ingredients(image)));
    const problem = failure ?? (await build(gathering, image));
    if (problem !== undefined)
      gathering.warn(`${image.path} could not be built from its recipe, so it is downloaded: ${problem}`);
  }
  return download(gathering, lacking(images));
}

/** Only files of a wanted size are hashed, and those with a wanted name first. */
async function reuse({ stock, folders, counts, signal }: Gathering, wanted: readonly ManifestFile[]): Promise<void> {
  const bySize = new Map<number, Set<string>>();
  for (const { sizeBytes, sha256 } of wanted)
    bySize.set(sizeBytes, (bySize.get(sizeBytes) ?? new Set<string>()).add(sha256));
  const names = new Set(wanted.map(({ path }) => basename(path)));
  const [named, others]: [string[], string[]] = [[], []];
  for (const folder of wanted.length > 0 ? folders : []) {
    for await (const path of filesBelow(folder, STATE_FOLDER)) (names.has(basename(path)) ? named : others).push(path);
  }
  for (const candidates of [named, others]) {
    await mapLimited(candidates, 4, async (path) => {
      signal.throwIfAborted();
      const digests = bySize.get((await stat(path).catch(() => undefined))?.size ?? -1);
      if (!digests?.size) return;
      // Taken off the list at once, so that two copies of one file are not both brought in.
      if (await stock.consider(path, (sha256) => digests.delete(sha256))) counts.reused++;
    });
  }
}

async function download(
  { remote, stock, counts, connections, signal }: Gathering,
  files: readonly ManifestFile[],
): Promise<string[]> {
  const failures: string[] = [];
  await mapLimited(files, connections, async (file) => {
    if (failures.length >= MOST_FAILURES) return;
    try {
      await stock.receive(file, (offset) => remote.download(file.path, offset));
      counts.downloaded++;
    } catch (error) {
      signal.throwIfAborted();
      failures.push(`${file.path}: ${messageOf(error)}`);
    }
  });
  return failures.sort();
}

/** Gives the reason if it fails. The manifest's SHA-256 is of the bytes that matched Koji's checksum. */
async function build(
  { catalogue, stock, counts, signal }: Gathering,
  image: ManifestFile,
): Promise<string | undefined> {
  const { recipe, rest } = catalogue.recipes.get(image.path) ?? {};
  if (!recipe || !rest) return 'it has none.';
  async function* bytes(recipeOf: NonNullable<typeof recipe>, restPath: string): AsyncGenerator<Buffer> {
    const gaps = pipeline(Readable.from(readChunks(restPath)), createGunzip({ chunkSize: 64 * 1024 }), () => {});
    for await (const chunk of assemble(recipeOf, gaps, (sha256) => readChunks(stock.pathOf(sha256)))) {
      signal.throwIfAborted();
      yield chunk;
    }
  }
  try {
    await stock.make(image, bytes(recipe, stock.pathOf(rest.sha256)));
    counts.built++;
    return undefined;
  } catch (error) {
    signal.throwIfAborted();
    if (errorCode(error) === 'ENOSPC') throw error;
    return messageOf(error);
  }
}
