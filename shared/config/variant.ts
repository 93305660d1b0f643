import * as z from 'zod';
import { VARIANT_TYPES } from '../pungi/variants.ts';
import { isValidPattern } from '../rpm/name-patterns.ts';
import { Arches, listOf, TagName, textLike } from './fields.ts';
import { Product } from './release.ts';

export const VariantName = textLike(
  /^[A-Za-z][A-Za-z0-9]*(?:-[A-Za-z0-9]+)*$/,
  'a variant name. Start with a letter, and use only letters, digits and -',
).refine((name) => name !== 'metadata', 'a compose keeps its manifests under this name. Choose another.');

export const Pattern = textLike(
  /^[^\s,]+$/,
  'a package name or glob. List each by itself, as in [hello, "kernel-*.x86_64"]',
).refine(isValidPattern, 'a range in this glob runs backwards. Write it as in [a-z].');

export const GatherMethod = z.enum(['deps', 'nodeps']);

const Name = z.string().trim().min(1);

const Lookaside = textLike(
  /^(?:[A-Za-z][A-Za-z0-9-]*|repo:[\w.+-]+|external:\S+|compose:[\w.+-]+(?:\/[A-Za-z0-9-]+)?|https?:\/\/[^\s/@]+(?:\/[^\s?#]*)?|file:\/\/\/.+)$/,
  'a lookaside. Write a variant, compose:NAME, compose:NAME/VARIANT, repo:NAME, external:TAG, or an http, https or file URL with no password or query',
);

// Keys that came after format 1 have no default, so that the digest of a configuration without them stays the same.
const gathering = {
  multilib: z
    .array(z.enum(['devel', 'runtime', 'all']))
    .optional()
    .describe('The multilib methods. Default: none.'),
  lookaside: z
    .array(Lookaside)
    .optional()
    .describe(
      'Variants, composes and repositories whose packages meet requirements without being shipped. Default: none.',
    ),
  prepopulate: z
    .array(textLike(/^\S+\.\w+$/, 'a package with its arch, such as bash.i686'))
    .optional()
    .describe('Packages to add, each as name.arch. Default: none.'),
};

export const ModuleName = textLike(
  /^(?:\*|[\w.+-]+:[\w.+-]+(?::(?:\d+|\*)(?::[\w*]+)?)?)$/,
  'a module. Write NAME:STREAM, NAME:STREAM:VERSION or NAME:STREAM:VERSION:CONTEXT, or * for all in moduleTags',
);

const excludeModules = z
  .array(Pattern)
  .optional()
  .describe('Modules to leave out, as globs of NAME or NAME:STREAM. Default: none.');

const ArchSettings = z.strictObject({
  excludeModules,
  include: z.array(Pattern).optional().describe('More packages to include. Default: none.'),
  exclude: z.array(Pattern).optional().describe('More packages to leave out. Default: none.'),
  ...gathering,
});

const GroupOptions = z.strictObject({
  default: z.boolean().optional().describe("Whether the group is selected by default. Default: comps' own."),
  uservisible: z.boolean().optional().describe("Whether the group is shown. Default: comps' own."),
});

export const Variant = z.strictObject({
  arches: Arches.optional().describe("Some of the compose's arches. Default: all of them."),
  include: listOf(Pattern, 'Binary packages, as name or name.arch with globs. Default: all, unless groups are named.'),
  exclude: listOf(Pattern, 'Packages to leave out, in the same form. Default: none.'),
  groups: listOf(
    z.string().trim().min(1),
    'Groups, from the tag or from comps, whose packages are included. Default: none.',
  ),
  imageBuilds: listOf(z.string().trim().min(1), 'Image and container builds, by NVR. Default: none.'),
  imageTags: listOf(TagName, 'Tags whose latest image and container builds are included. Default: none.'),
  title: Name.optional().describe("The variant's full name. Default: its key."),
  type: z.enum(VARIANT_TYPES).optional().describe('Any type but variant needs a parent. Default: variant.'),
  parent: VariantName.optional().describe(
    'The variant that this one adds to. A child of Server must have a name such as Server-HA. Default: none.',
  ),
  empty: z
    .boolean()
    .optional()
    .describe('Whether the variant is only listed in composeinfo.json, with no trees. Default: false.'),
  release: Product.optional().describe('For a layered product, its release. Default: none.'),
  method: GatherMethod.optional().describe("Whether dependencies are followed. Default: that of the compose's gather."),
  environments: z
    .array(Name)
    .optional()
    .describe('The comps environments to publish, as globs. Default: all if the variant takes every package, or none.'),
  groupOptions: z.record(Name, GroupOptions).optional().describe('Changes to groups, by group ID. Default: none.'),
  environmentOrder: z
    .record(Name, z.int().min(0))
    .optional()
    .describe("The display order of environments, by their ID. Default: comps' own."),
  ...gathering,
  byArch: z.record(Name, ArchSettings).optional().describe('Additions for single arches, by arch. Default: none.'),
  modules: z
    .array(ModuleName)
    .optional()
    .describe('Module streams, from moduleTags or else from all of Koji. Default: all in moduleTags.'),
  moduleTags: z.array(TagName).optional().describe('Tags that modules come from. Default: none.'),
  extraModules: z
    .array(ModuleName)
    .optional()
    .describe('Modules from all of Koji, which replace the tagged ones of their streams. Default: none.'),
  excludeModules,
});
export type VariantConfig = z.output<typeof Variant>;

/** The keys that only a compose that gathers can use. */
export const GATHERING_KEYS = [
  'type',
  'parent',
  'method',
  'environments',
  'groupOptions',
  'environmentOrder',
  'multilib',
  'lookaside',
  'prepopulate',
  'byArch',
] as const;

type ArchSettings = z.output<typeof ArchSettings>;

/** One of a variant's lists on one arch. */
export function listFor<K extends keyof ArchSettings>(
  variant: VariantConfig,
  key: K,
  arch: string,
): NonNullable<ArchSettings[K]>[number][] {
  return [...new Set([...(variant[key] ?? []), ...(variant.byArch?.[arch]?.[key] ?? [])])];
}

export function isVariantName(lookaside: string): boolean {
  return !lookaside.includes(':');
}

export function isSnapshotName(lookaside: string): boolean {
  return /^(repo|external):/.test(lookaside);
}
