import * as z from 'zod';

export const KojiBuild = z.object({
  id: z.number(),
  name: z.string(),
  version: z.string(),
  release: z.string(),
  volume: z.string(),
});
export type KojiBuild = z.infer<typeof KojiBuild>;

export const KojiRpm = z.object({
  id: z.number(),
  name: z.string(),
  epoch: z.number().nullable(),
  version: z.string(),
  release: z.string(),
  arch: z.string(),
  /** Of the plain file. A signed copy's size may differ. */
  sizeBytes: z.number(),
  payloadhash: z.string(),
  build: KojiBuild,
});
export type KojiRpm = z.infer<typeof KojiRpm>;

export const BUILD_COMPLETE = 1;

/** A build as the hub sends it. */
export const BuildRow = z.object({
  id: z.number(),
  name: z.string(),
  version: z.string(),
  release: z.string(),
  state: z.number(),
  volume_name: z.string().nullish(),
  task_id: z.number().nullish(),
});
export type BuildRow = z.infer<typeof BuildRow>;

/** An RPM as the hub sends it. */
export const RpmRow = z.object({
  id: z.number(),
  name: z.string(),
  epoch: z.number().nullable(),
  version: z.string(),
  release: z.string(),
  arch: z.string(),
  size: z.coerce.number(),
  payloadhash: z.string(),
  build_id: z.number(),
  buildroot_id: z.number().nullish(),
  metadata_only: z.boolean().nullish(),
});
export type RpmRow = z.infer<typeof RpmRow>;

export function buildOf({ id, name, version, release, volume_name }: BuildRow): KojiBuild {
  return { id, name, version, release, volume: volume_name ?? 'DEFAULT' };
}

export function rpmOf(
  { id, name, epoch, version, release, arch, size, payloadhash }: RpmRow,
  build: KojiBuild,
): KojiRpm {
  return { id, name, epoch, version, release, arch, sizeBytes: size, payloadhash, build };
}

export function nvr({ name, version, release }: { name: string; version: string; release: string }): string {
  return `${name}-${version}-${release}`;
}

export function nvra(rpm: { name: string; version: string; release: string; arch: string }): string {
  return `${nvr(rpm)}.${rpm.arch}`;
}
