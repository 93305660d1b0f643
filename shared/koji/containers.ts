// What OSBS records about a container build.
import * as z from 'zod';
import type { BuildInfo } from './builds.ts';

/** A generator may write anything here, so a part that is not as expected counts as absent. */
function loosely<T>(schema: z.ZodType<T>): z.ZodType<T | undefined> {
  return schema.optional().catch(undefined);
}

const Parent = z.object({ id: z.number() });

const ImageData = z.object({
  parent_build_id: loosely(z.number()),
  parent_image_builds: loosely(z.record(z.string(), loosely(Parent))),
  index: loosely(
    z.object({
      pull: loosely(z.array(z.string())),
      tags: loosely(z.array(z.string())),
      digests: loosely(z.record(z.string(), z.string())),
    }),
  ),
  sources_for_nvr: loosely(z.string()),
});
export type ImageData = z.infer<typeof ImageData>;

const ImageExtra = z.object({ typeinfo: loosely(z.object({ image: loosely(ImageData) })), image: loosely(ImageData) });

/** From its current place, or else from where older builds have it. */
export function imageDataOf({ extra }: BuildInfo): ImageData | undefined {
  const { typeinfo, image } = ImageExtra.safeParse(extra).data ?? {};
  return typeinfo?.image ?? image;
}

/** The builds of the images that this one was built from, in every stage. */
export function parentIdsOf(info: BuildInfo): number[] {
  const { parent_build_id, parent_image_builds = {} } = imageDataOf(info) ?? {};
  return [...new Set([parent_build_id, ...Object.values(parent_image_builds).map((parent) => parent?.id)])].filter(
    (id) => id !== undefined,
  );
}

const RemoteSource = z.object({
  name: z.string().nullable().catch(null),
  url: z.string().nullable().catch(null),
  archives: z.array(z.string()).catch([]),
});

const RemoteSources = z.union([
  z.array(RemoteSource),
  // From when a build could have only one.
  z
    .object({ remote_source_url: z.string() })
    .transform((one) => [{ name: null, url: one.remote_source_url, archives: [] }]),
]);

export function remoteSourcesOf({ extra }: BuildInfo): z.infer<typeof RemoteSource>[] {
  const Extra = z.object({ typeinfo: z.object({ 'remote-sources': RemoteSources }) });
  return Extra.safeParse(extra).data?.typeinfo['remote-sources'] ?? [];
}
