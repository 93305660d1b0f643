import * as z from 'zod';
import { parseStored } from '../storage/format.ts';
import type { Item, Key, Table } from '../storage/table.ts';
import { Usage } from './usage.ts';

export const SWEEP_KEY: Key = { pk: 'sweep', sk: '-' };

const Steps = z.object({ marked: z.number(), spared: z.number(), tagged: z.number(), forgotten: z.number() });

/** One pass over the whole mirror, as far as it has got. */
export const Pass = z.object({
  id: z.string(),
  startedAtMs: z.number(),
  phase: z.enum(['records', 'indexes']),
  /** The last record, or the last index object, that has been dealt with. */
  afterItem: z.object({ pk: z.string(), sk: z.string() }).optional(),
  afterKey: z.string().optional(),
  /** The stored set of the header packs that the records so far point to. */
  packs: z.string().optional(),
  /** Whether a worker may have written a pack that no record points to yet. */
  sawLease: z.boolean(),
  expiredComposes: z.number(),
  expiredSnapshots: z.number().default(0),
  steps: Steps,
  usage: Usage,
});
export type Pass = z.infer<typeof Pass>;

const Names = z.array(z.string());

const SweepRecord = z.object({
  /** The settings of the last sweep, which is how the command learns those of a stack. */
  policy: z
    .object({
      idleDays: z.number(),
      composeDays: z.number(),
      tags: Names.optional(),
      repos: z.object({ named: Names, tags: Names }).optional(),
    })
    .optional(),
  current: Pass.optional(),
  last: Pass.extend({ endedAtMs: z.number() }).optional(),
  /** What a server found in its directory, which may never be swept. */
  counted: z.object({ atMs: z.number(), usage: Usage }).optional(),
  /** Someone has asked for a pass before the daily one. */
  requested: z.boolean().optional(),
});
export type SweepRecord = z.infer<typeof SweepRecord>;

export function parseSweep(item: Item): SweepRecord {
  return parseStored(SweepRecord, item, "The sweep's record");
}

export async function readSweep(table: Table): Promise<SweepRecord> {
  return parseSweep((await table.get(SWEEP_KEY)) ?? {});
}

export async function requestSweep(table: Table): Promise<void> {
  await table.update(SWEEP_KEY, { set: { requested: true } });
}
