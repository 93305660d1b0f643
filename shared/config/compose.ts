import { z } from 'zod';
import { Arches, Sigkeys, TagName, textLike } from './fields.ts';

// These names become parts of object keys and URLs.
const PathName = textLike(
  /^[A-Za-z0-9][A-Za-z0-9._+-]*$/,
  'a usable name. Start with a letter or digit, and use only those and . _ + -',
);

const Trigger = textLike(
  /^(?:manual|tag-change|cron\((?:[\w*?,/#-]+ ){5}[\d*,/-]+\)|rate\((?:1 (?:minute|hour|day)|(?:[2-9]|[1-9]\d+) (?:minute|hour|day)s)\))$/,
  'a trigger. Write manual, tag-change, a rate such as rate(1 day) or rate(6 hours), ' +
    'or a schedule of six fields such as cron(0 3 * * ? *)',
).refine(
  (trigger) => {
    const [, , dayOfMonth, , dayOfWeek] = trigger.split(' ');
    return dayOfWeek === undefined || (dayOfMonth === '?') !== (dayOfWeek === '?');
  },
  {
    error: 'EventBridge wants ? as either the day of the month or the day of the week, as in cron(0 3 * * ? *).',
    when: ({ issues }) => issues.length === 0,
  },
);

const Release = z.strictObject({
  name: z.string().trim().min(1).describe('The full name, such as Demo Linux. Required.'),
  short: PathName.describe('The short name, which starts the compose ID. Required.'),
  version: PathName.describe('The version, kept as typed: 9.20 is not 9.2. Required.'),
});

export const ComposeConfig = z.strictObject({
  name: PathName.describe('What commands call this compose. Required, and unique.'),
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
  variants: z
    .record(PathName, z.strictObject({}))
    .refine((variants) => Object.keys(variants).length > 0, 'there is no variant. Name one, or remove the key.')
    .default(() => ({ Everything: {} }))
    .describe('The variants, by name. Default: Everything, with all packages.'),
});
export type ComposeConfig = z.output<typeof ComposeConfig>;
