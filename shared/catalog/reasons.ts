import * as z from 'zod';
import { LIST_PREFIX } from '../mirror/file-lists.ts';
import { matcher } from '../rpm/name-patterns.ts';
import { byText, numberIn } from '../runtime/order.ts';
import type { Document } from '../storage/documents.ts';
import type { Chosen } from './package-index.ts';
import { type Row, rowsByKey } from './sorted-blocks.ts';

/** One package of a tree, or one that was on the way to it, or one that a rule kept out. */
export interface ReasonRow<Package = string> {
  readonly package: Package;
  /** Completes "It is there …", and is followed by `by`, another package of the same tree. */
  readonly chosen?: string | undefined;
  readonly by?: Package | undefined;
  /** Completes "It is left out …". */
  readonly leftOut?: string | undefined;
}

export interface TreeReasons {
  /** As `Variant.arch`. */
  readonly tree: string;
  /** The RPM arches that it takes. */
  readonly arches: readonly string[];
  /** Of those for one package, the last counts. A number is a position among the tags' RPMs. */
  readonly rows: Iterable<ReasonRow<string | number>>;
}

/** A tree's rows as columns of small numbers, which compress to almost nothing. */
const PackedTree = z.object({
  tree: z.string(),
  arches: z.array(z.string()),
  /** How far each row's package is from the previous row's, in the head's `rpms` followed by its `named`. */
  steps: z.array(z.number()),
  /** Positions in the head's `rules`, or -1. */
  chosen: z.array(z.number()),
  leftOut: z.array(z.number()),
  /** How far that package is from the row's own. */
  by: z.array(z.number().nullable()),
});
type PackedTree = z.infer<typeof PackedTree>;

const Head = z.object({
  /** The tags' RPMs, in runs of one version: `-version-release` and then `name`, `arch` for each. */
  rpms: z.array(z.array(z.string())),
  /** The packages that rows give by name. */
  named: z.array(z.string()),
  rules: z.array(z.string()),
});

/** Why each package is in a compose or is not. */
export const Reasons = { head: Head, row: PackedTree };
export type Reasons = Document<z.infer<typeof Head>, PackedTree>;

export function reasonsKey(runId: string): string {
  return `${LIST_PREFIX}${runId}.reasons.jsonl.gz`;
}

interface Rpm {
  readonly name: string;
  readonly version: string;
  readonly release: string;
  readonly arch: string;
}

export function packReasons(trees: readonly TreeReasons[], rpms: readonly Rpm[]): Reasons {
  const [named, rules] = [new Map<string, number>(), new Map<string, number>()];
  const positionOf = (pkg: string | number): number =>
    typeof pkg === 'number' ? pkg : rpms.length + numberIn(named, pkg);
  const numberOf = (rule: string | undefined): number => (rule === undefined ? -1 : numberIn(rules, rule));
  const rows = trees.map(({ tree, arches, rows }) => {
    const packed: PackedTree = { tree, arches: [...arches], steps: [], chosen: [], leftOut: [], by: [] };
    let previous = 0;
    for (const row of rows) {
      const position = positionOf(row.package);
      packed.steps.push(position - previous);
      packed.chosen.push(numberOf(row.chosen));
      packed.leftOut.push(numberOf(row.leftOut));
      packed.by.push(row.by === undefined ? null : positionOf(row.by) - position);
      previous = position;
    }
    return packed;
  });
  return {
    head: { rpms: runsOf(rpms), named: [...named.keys()], rules: [...rules.keys()] },
    rows,
  };
}

function runsOf(rpms: readonly Rpm[]): string[][] {
  const runs: string[][] = [];
  let previous: Rpm | undefined;
  for (const rpm of rpms) {
    if (rpm.version === previous?.version && rpm.release === previous.release) runs.at(-1)?.push(rpm.name, rpm.arch);
    else runs.push([`-${rpm.version}-${rpm.release}`, rpm.name, rpm.arch]);
    previous = rpm;
  }
  return runs;
}

function labelsIn([version, ...parts]: readonly string[]): string[] {
  return parts.flatMap((name, at) => (at % 2 === 0 ? [`${name}${version}.${parts[at + 1]}`] : []));
}

function labelsOf({ rpms, named }: Reasons['head']): string[] {
  return rpms.flatMap(labelsIn).concat(named);
}

function rowsOf(
  packages: readonly string[],
  rules: readonly string[],
  { steps, chosen, leftOut, by }: PackedTree,
): Map<string, ReasonRow> {
  const rows = new Map<string, ReasonRow>();
  let position = 0;
  for (const [at, step] of steps.entries()) {
    position += step;
    const [label = '', distance] = [packages[position], by[at]];
    rows.set(label, {
      package: label,
      chosen: rules[chosen[at] ?? -1],
      by: typeof distance === 'number' ? packages[position + distance] : undefined,
      leftOut: rules[leftOut[at] ?? -1],
    });
  }
  return rows;
}

/** Each tree's name, with its rows by package. */
export function* reasonsByTree({ head, rows }: Reasons): Generator<[string, Map<string, ReasonRow>]> {
  const packages = labelsOf(head);
  for (const packed of rows) yield [packed.tree, rowsOf(packages, head.rules, packed)];
}

/** In order of package. With those that were only on the way to others, since a chain may lead through them. */
export function* chosenByPackage({ head, rows: trees }: Reasons): Generator<Row<Chosen[]>> {
  const labels = labelsOf(head);
  const labelAt = (position: number): string => labels[position] as string;
  // Each package's rows are a linked list in typed arrays. A map for each tree would take several times the memory.
  const count = trees.reduce((sum, { steps }) => sum + steps.length, 0);
  const [lastRow, rowBefore] = [new Int32Array(labels.length).fill(-1), new Int32Array(count)];
  const firstRows: number[] = [];
  let row = 0;
  for (const { steps } of trees) {
    firstRows.push(row);
    let position = 0;
    for (const step of steps) {
      position += step;
      rowBefore[row] = lastRow[position] as number;
      lastRow[position] = row++;
    }
  }

  const inOrder = labels.map((_, position) => position).sort((a, b) => byText(labelAt(a), labelAt(b)));
  for (const { key, value: positions } of rowsByKey(inOrder, labelAt)) {
    const own: [row: number, position: number][] = [];
    for (const position of positions)
      for (let at = lastRow[position] as number; at >= 0; at = rowBefore[at] as number) own.push([at, position]);
    const byTree = new Map<string, Chosen | undefined>();
    for (const [at, position] of own.sort((a, b) => a[0] - b[0])) {
      const number = firstRows.findLastIndex((first) => first <= at);
      const [{ tree, chosen, by }, index] = [trees[number] as PackedTree, at - (firstRows[number] as number)];
      const [rule, distance] = [head.rules[chosen[index] ?? -1], by[index]];
      const named = typeof distance === 'number' ? labelAt(position + distance) : null;
      byTree.set(tree, rule === undefined ? undefined : [tree, rule, named]);
    }
    const value = [...byTree.values()].filter((each) => each !== undefined);
    if (value.length > 0) yield { key, value };
  }
}

/** The packages that a rule kept out of some tree. */
export function keptOut({ head, rows: trees }: Reasons): Set<string> {
  const withRules = trees.filter(({ leftOut }) => leftOut.some((rule) => rule >= 0));
  const packages = withRules.length > 0 ? labelsOf(head) : [];
  const labels = new Set<string>();
  for (const tree of withRules)
    for (const row of rowsOf(packages, head.rules, tree).values()) if (row.leftOut) labels.add(row.package);
  return labels;
}

export interface Explanation {
  readonly tree: string;
  readonly package: string;
  readonly included: boolean;
  /** From the package back to what the configuration asked for, or the one rule that kept it out. */
  readonly chain: readonly { readonly package: string; readonly reason: string }[];
}

/** `rows` are those of one tree, by package. */
export function chainOf(label: string, rows: ReadonlyMap<string, ReasonRow>): Explanation['chain'] {
  const labels = new Set([label]);
  for (const each of labels) labels.add(rows.get(each)?.by ?? label);
  return [...labels].flatMap((each) => {
    const { chosen, by } = rows.get(each) ?? {};
    return chosen === undefined ? [] : [{ package: each, reason: by ? `${chosen} ${by}` : chosen }];
  });
}

/** `wanted` is a name, `name.arch`, a glob of either, or a file's name. Gives an answer for each tree. */
export function explain({ head, rows }: Reasons, wanted: string): Explanation[] {
  const matches = matcher(wanted);
  const partsOf = (label: string): { name: string; arch: string } => {
    const [, name = label, arch = ''] = /^(.*)-[^-]*-[^-]*\.([^.]*)$/.exec(label) ?? [];
    return { name, arch };
  };
  const isWanted = (label: string): boolean =>
    [label, `${label}.rpm`, label.replace(/\.[^.]*$/, '')].includes(wanted) || matches(partsOf(label));
  const packages = labelsOf(head);
  const labels = [...new Set(packages.filter(isWanted))].sort();
  return rows.flatMap((packed) => {
    const { tree, arches } = packed;
    const own = rowsOf(packages, head.rules, packed);
    const suiting = labels.filter((label) => own.has(label) || arches.includes(partsOf(label).arch));
    return (suiting.length > 0 ? suiting : labels).map((label): Explanation => {
      const row = own.get(label);
      if (row?.chosen === undefined || row.leftOut !== undefined) {
        const reason =
          row?.leftOut ??
          (suiting.length > 0
            ? 'because no group, pattern or package of the tree asks for it'
            : 'because the tree does not take its arch');
        return { tree, package: label, included: false, chain: [{ package: label, reason }] };
      }
      return { tree, package: label, included: true, chain: chainOf(label, own) };
    });
  });
}
