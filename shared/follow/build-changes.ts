// Which builds differ between two lists of a tag, for the watcher's log.

import * as z from 'zod';
import { buildOfEntry, type Entry, isSelected, packageOf, type Unselected } from '../koji/entries.ts';
import type { RpmFile } from '../koji/files.ts';
import { nvr } from '../koji/rpms.ts';
import { addTo } from '../runtime/order.ts';
import type { Telemetry } from '../runtime/telemetry.ts';

/** Of each kind, so that a mass rebuild hides no untagging. */
const MOST_NAMED = 50;

const KINDS = ['tagged', 'replaced', 'untagged', 'signed'] as const;
type Kind = (typeof KINDS)[number];

const Change = z.object({ build: z.string(), was: z.string().optional(), sigkey: z.string().optional() });
type Change = z.infer<typeof Change>;

export const BuildChanges = z.record(z.enum(KINDS), z.object({ count: z.number(), named: z.array(Change) }));
export type BuildChanges = z.infer<typeof BuildChanges>;

const TAG_LISTED = 'Tag listed';
const TAG_CHANGED = 'Tag changed';
export const CHANGE_MESSAGES: ReadonlySet<string> = new Set([TAG_CHANGED, ...KINDS.map((kind) => `Build ${kind}`)]);

type Row = Entry | Unselected;

/** Only the packages in `relisted` can differ. Null means all of them. */
export function buildChanges(
  before: readonly Row[],
  after: readonly Row[],
  relisted: readonly string[] | null,
): BuildChanges {
  const names = relisted ? new Set(relisted) : undefined;
  const [old, current] = [byPackage(before, names), byPackage(after, names)];
  const none = (): BuildChanges[Kind] => ({ count: 0, named: [] });
  const changes = { tagged: none(), replaced: none(), untagged: none(), signed: none() };
  for (const name of [...new Set([...old.keys(), ...current.keys()])].sort()) {
    for (const [kind, change] of changesOfPackage(old.get(name) ?? [], current.get(name) ?? [])) {
      if (changes[kind].count++ < MOST_NAMED) changes[kind].named.push(change);
    }
  }
  return changes;
}

function byPackage(rows: readonly Row[], names: ReadonlySet<string> | undefined): Map<string, Entry[]> {
  const packages = new Map<string, Entry[]>();
  for (const row of rows) {
    const name = packageOf(row);
    if (name === undefined || names?.has(name) === false || !isSelected(row)) continue;
    addTo(packages, name, row);
  }
  return packages;
}

function* changesOfPackage(before: readonly Entry[], after: readonly Entry[]): Generator<[Kind, Change]> {
  const [old, current] = [nvrsOf(before), nvrsOf(after)];
  const came = [...current].filter((build) => !old.has(build));
  // A build that the hub gave no usable answer about is missing from the list, but may well be in the tag.
  const isUnknown = after.some(({ kind }) => kind === 'failure');
  const went = [...old].filter((build) => !current.has(build));
  const [successor] = came;
  if (successor !== undefined && came.length === 1 && went.length === 1) {
    yield ['replaced', { build: successor, was: went[0] }];
  } else {
    for (const build of came) yield ['tagged', { build }];
    for (const build of isUnknown ? [] : went) yield ['untagged', { build }];
  }

  const earlier = new Map(before.flatMap((entry) => ('rpm' in entry ? [[entry.rpm.id, entry]] : [])));
  const signed = new Map<string, string>();
  for (const entry of after) {
    if (entry.kind !== 'rpm' || entry.sigkey === null) continue;
    if (isNewlySigned(entry, earlier.get(entry.rpm.id))) signed.set(nvr(entry.rpm.build), entry.sigkey);
  }
  for (const [build, sigkey] of signed) yield ['signed', { build, sigkey }];
}

function nvrsOf(entries: readonly Entry[]): Set<string> {
  return new Set([...new Set(entries.flatMap((entry) => buildOfEntry(entry) ?? []))].map(nvr));
}

/** Signing again with the same key shows only in the checksum. */
function isNewlySigned({ sigkey, check }: RpmFile, earlier: Entry | undefined): boolean {
  if (earlier?.kind !== 'rpm') return earlier !== undefined;
  if (earlier.sigkey !== sigkey) return true;
  const was = earlier.check;
  return check?.method === 'sha256' && was?.method === 'sha256' && !check.anyOf.some((sum) => was.anyOf.includes(sum));
}

/** A line for each build and one for the tag, or none if no build changed. A tag's first list has no `changes`. */
export function logBuildChanges(
  telemetry: Telemetry,
  tag: string,
  changes: BuildChanges | undefined,
  totals: Record<string, unknown>,
): void {
  if (!changes) {
    telemetry.log('info', TAG_LISTED, { tag, ...totals });
    return;
  }
  const kinds = KINDS.filter((kind) => changes[kind].count > 0);
  if (kinds.length === 0) return;
  for (const kind of kinds)
    for (const change of changes[kind].named) telemetry.log('info', `Build ${kind}`, { tag, ...change });
  const counts = Object.fromEntries(kinds.map((kind) => [kind, changes[kind].count]));
  const notNamed = kinds.reduce((sum, kind) => sum + changes[kind].count - changes[kind].named.length, 0);
  telemetry.log('info', TAG_CHANGED, { tag, ...counts, notNamed: notNamed || undefined, ...totals });
}
