import * as z from 'zod';

export const RECIPE_VERSION = 1;

const Sha256 = z.string().regex(/^[0-9a-f]{64}$/);
const Count = z.int().nonnegative();

/** An image is its packages at these offsets, with the rest of its bytes, in order, in the gaps. */
export const Recipe = z.object({
  formatVersion: z.literal(RECIPE_VERSION),
  image: z.object({ sizeBytes: Count, sha256: Sha256 }),
  packages: z.array(z.object({ offset: Count, sizeBytes: Count.min(1), sha256: Sha256 })),
});
export type Recipe = z.infer<typeof Recipe>;
export type Placed = Recipe['packages'][number];

export function recipePath(imagePath: string): string {
  return `${imagePath}.recipe.json`;
}

/** The rest of the image's bytes, gzipped. */
export function restPath(imagePath: string): string {
  return `${imagePath}.recipe.gz`;
}

/** Why a recipe cannot describe its image, if it cannot. `sizeOf` knows the files of the compose by digest. */
export function recipeProblem(
  { image, packages }: Recipe,
  sizeOf: (sha256: string) => number | undefined,
): string | undefined {
  let end = 0;
  for (const { offset, sizeBytes, sha256 } of packages) {
    if (offset < end) return `the range at ${offset} overlaps the one before it`;
    end = offset + sizeBytes;
    if (end > image.sizeBytes) return `the range at ${offset} reaches past the image's ${image.sizeBytes} bytes`;
    if (sha256 === image.sha256) return `the range at ${offset} is the image itself`;
    if (sizeOf(sha256) !== sizeBytes) return `the range at ${offset} is not a file of the compose, in digest and size`;
  }
  return undefined;
}
