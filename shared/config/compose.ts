import * as z from 'zod';
import { Arches, listOf, PathName, Sigkeys, TagName, textLike } from './fields.ts';
import { GatherConfig } from './gather.ts';
import { PublicKey } from './public-keys.ts';
import { BaseProduct, Label, Release } from './release.ts';
import { isSchedule, nextDueMs } from './schedule.ts';
import { SigningConfig } from './signing.ts';
import { ExtraFile, extraFileProblems, extraFilesOf, TreeFiles } from './tree-files.ts';
import type { VariantConfig } from './variant.ts';
import { Variant, VariantName } from './variant.ts';
import { variantProblems } from './variant-problems.ts';

const Trigger = textLike(
  /^(?:manual|tag-change|cron\((?:[\w*?,/#-]+ ){5}[\d*,/-]+\)|rate\((?:1 (?:minute|hour|day)|(?:[2-9]|[1-9]\d+) (?:minute|hour|day)s)\))$/,
  'a trigger. Write manual, tag-change, a rate such as rate(1 day) or rate(6 hours), ' +
    'or a schedule of six fields such as cron(0 3 * * ? *)',
)
  .refine(
    (trigger) => {
      const [, , dayOfMonth, , dayOfWeek] = trigger.split(' ');
      return dayOfWeek === undefined || (dayOfMonth === '?') !== (dayOfWeek === '?');
    },
    {
      error: 'EventBridge wants ? as either the day of the month or the day of the week, as in cron(0 3 * * ? *).',
      when: ({ issues }) => issues.length === 0,
    },
  )
  .refine(isReadable, {
    error: 'the schedule has a field that is out of range.',
    when: ({ issues }) => issues.length === 0,
  });

function isReadable(trigger: string): boolean {
  try {
    if (isSchedule(trigger)) nextDueMs(trigger, 0);
    return true;
  } catch {
    return false;
  }
}

/** A path, until the file has been read. Then comps is its text, and any other `sha256:` and its digest. */
const InputFile = z.string().min(1);

const ComposeKeys = z.strictObject({
  name: PathName.describe('The name that you give to the compose command. Required, and unique.'),
  tag: TagName.describe('The Koji tag that the packages come from. Required.'),
  sigkeys: Sigkeys,
  arches: Arches.describe('The arches that get a tree. Required.'),
  release: Release.describe('The product that the compose is a release of. Required.'),
  type: z
    .enum(['production', 'nightly', 'test', 'ci', 'development'])
    .describe('The compose type, which sets the suffix of the compose ID. Required.'),
  trigger: Trigger.default('manual').describe(
    'What starts the compose: manual, tag-change, or an EventBridge cron(...) or rate(...) in UTC. Default: manual.',
  ),
  quietSeconds: z
    .int()
    .min(0)
    .default(60)
    .describe('For tag-change: seconds without a change before composing. Default: 60.'),
  maxDelaySeconds: z
    .int()
    .min(0)
    .default(1800)
    .describe(
      'For tag-change: the most seconds from a change to its compose, even if the tag is still changing. Default: 1800.',
    ),
  minIntervalSeconds: z
    .int()
    .min(0)
    .optional()
    .describe('For tag-change: the fewest seconds between the starts of two composes. Default: 0.'),
  variants: z
    .record(VariantName, Variant)
    .refine((variants) => Object.keys(variants).length > 0, 'there is no variant. Name one, or remove the key.')
    .default(() => ({ Everything: Variant.parse({}) }))
    .describe('The variants, by name. Default: Everything, with all packages.'),
  extraBuilds: listOf(
    z.string().trim().min(1),
    'More builds, by NVR. Each replaces a tagged build of the same name. Default: none.',
  ),
  scratchTasks: listOf(z.int().min(1), 'Scratch builds, by task ID. Only in a test compose. Default: none.'),
  signingWaitSeconds: z
    .int()
    .min(0)
    .max(86_400)
    .default(0)
    .describe('Seconds to wait for missing signatures. Default: 0.'),
  register: z
    .boolean()
    .optional()
    .describe('Whether each finished compose becomes a build in Koji. It needs a client certificate. Default: false.'),
  publicKeys: listOf(
    PublicKey,
    'The keys that RPMs are verified with, and that .repo files name: each a file, armoured text or a URL. Default: none.',
  ),
  signing: SigningConfig.optional().describe('Signs each repomd.xml and the manifest. Default: they are not signed.'),
  extraTags: z
    .array(TagName)
    .optional()
    .describe('More tags that packages come from. The newest version of each name and arch wins. Default: none.'),
  inherit: z.boolean().optional().describe('Whether to take the builds that the tags inherit. Default: true.'),
  gather: GatherConfig.optional().describe(
    'Follows dependencies, as Pungi does. Default: on with comps, variantsFile or prepopulate, and else off.',
  ),
  comps: InputFile.optional().describe(
    "A comps file, relative to this file. Default: the tag's groups, unless there is a variantsFile.",
  ),
  variantsFile: InputFile.optional().describe(
    "Pungi's variants.xml, relative to this file. A key under variants overrides the file. Default: none.",
  ),
  onlyVariants: z
    .array(VariantName)
    .optional()
    .describe('The top-level variants of variantsFile to compose. Default: all.'),
  prepopulate: InputFile.optional().describe("Pungi's prepopulate JSON, relative to this file. Default: none."),
  baseProduct: BaseProduct.optional().describe('The product that this one is layered on. Default: none.'),
  label: Label.optional().describe("The compose's label, such as Beta-1.0. Default: none."),
  maxRemovedPercent: z
    .number()
    .min(0)
    .max(100)
    .optional()
    .describe('The largest percentage of the packages in latest that a compose may drop. Default: 100.'),
  treeFiles: TreeFiles.optional().describe('Details of .treeinfo, .discinfo and the checksum files. Default: none.'),
  extraFiles: z
    .array(ExtraFile)
    .optional()
    .describe('Files and folders to copy into the trees, such as licences. Default: none.'),
  advisories: z.array(InputFile).optional().describe('updateinfo.xml files, or folders of them. Default: none.'),
  moduleDefaults: z
    .array(InputFile)
    .optional()
    .describe('Files of module defaults and obsoletes, or folders of them. Default: none.'),
  attached: z
    .record(z.string(), z.string())
    .optional()
    .describe('Do not set this. It gets the content of extraFiles, advisories and moduleDefaults. Default: none.'),
});

export const ComposeConfig = ComposeKeys.superRefine((config, context) => {
  const { type, arches, variants, scratchTasks } = config;
  const refuse = (path: PropertyKey[], message: string): void => context.addIssue({ code: 'custom', path, message });
  if (scratchTasks.length > 0 && type !== 'test') {
    refuse(
      ['scratchTasks'],
      'scratch builds are allowed only in a compose of type test. Change the type, or remove them.',
    );
  }
  for (const arch of arches.filter((arch) => ['src', 'nosrc', 'noarch', 'source'].includes(arch))) {
    refuse(['arches'], `${arch} gets no tree of its own: it comes along with the others. Remove it.`);
  }
  for (const [path, message] of variantProblems({ ...config, gathers: gathers(config) })) refuse(path, message);
  const extraProblems = Object.entries(variants).flatMap(([name, variant]) =>
    [...(variant.arches ?? arches), 'src'].flatMap((arch) => [
      ...extraFileProblems(extraFilesOf(config.extraFiles ?? [], name, arch)),
    ]),
  );
  for (const message of new Set(extraProblems)) refuse(['extraFiles'], message);
  const ids = new Map<string, string>();
  for (const [name, variant] of Object.entries(variants)) {
    // productmd drops the dashes, and a directory may ignore case.
    const id = name.replaceAll('-', '').toLowerCase();
    if (ids.has(id)) refuse(['variants', name], `it differs from ${ids.get(id)} only in dashes or case. Rename one.`);
    ids.set(id, name);
    for (const arch of variant.arches?.filter((arch) => !arches.includes(arch)) ?? []) {
      refuse(
        ['variants', name, 'arches'],
        `${arch} is not among the compose's arches. Add it there, or remove it here.`,
      );
    }
  }
});
export type ComposeConfig = z.output<typeof ComposeConfig>;

export function archesOf(config: ComposeConfig, variant: VariantConfig): readonly string[] {
  return variant.arches ?? config.arches;
}

export function gathers({ gather, comps, variantsFile, prepopulate }: z.output<typeof ComposeKeys>): boolean {
  return (gather ?? comps ?? variantsFile ?? prepopulate) !== undefined;
}

export function tagsOf({ tag, extraTags = [] }: ComposeConfig): string[] {
  return [...new Set([tag, ...extraTags])];
}

/** The variants that get trees, and the arches of each. */
export function treesOf(config: ComposeConfig): [uid: string, arches: readonly string[]][] {
  return Object.entries(config.variants).flatMap(([uid, variant]) =>
    variant.empty ? [] : [[uid, archesOf(config, variant)]],
  );
}
