import { type Changes, countChanges } from '../../shared/catalog/changes.ts';
import { describeBroken } from '../../shared/catalog/gathering.ts';
import type { ComposeRequest } from '../../shared/compose/prepare.ts';
import type { Preview } from '../../shared/compose/preview.ts';
import { describeChanges } from '../../shared/compose/report.ts';
import { columns, counted, formatBytes, printNote, printResult } from '../output.ts';
import { titleOf } from '../run-summary.ts';
import {
  countsOf,
  type DryRunOptions,
  describeCounts,
  filesToFetch,
  NOTHING_CHANGED,
  previewsOf,
  printFailures,
  some,
  wouldSucceed,
} from './previews.ts';

type Planned = NonNullable<Preview['compose']>;

const CATEGORIES = ['binary', 'debug', 'source'] as const;

const NO_COMPOSE: Record<keyof Planned, unknown> = {
  id: null,
  latest: null,
  packages: null,
  trees: [],
  images: [],
  changes: null,
  dependencies: null,
  warnings: [],
  signingWaitSeconds: 0,
};

export async function dryRunCompose(request: ComposeRequest, options: DryRunOptions): Promise<boolean> {
  const [preview] = (await previewsOf({ requests: [request] }, options)) as [Preview];
  const { compose, event, failures, error } = preview;
  const ok = wouldSucceed(preview);
  printFailures(preview, options);
  // Broken dependencies that are fatal have been named among the failures.
  const named = new Set(failures.map(({ message }) => message));
  const broken = compose?.dependencies?.broken.map(describeBroken).filter((message) => !named.has(message)) ?? [];
  for (const note of some(broken, options).concat(some(compose?.warnings ?? [], options))) printNote(note);
  const [counts, fetch] = [countsOf([preview]), filesToFetch(preview)];
  const { name } = request;
  printResult(
    options.json,
    { ok, dryRun: true, name, event, ...counts, failures, error, ...(compose ?? NO_COMPOSE), fetch },
    [
      ...(compose ? [describeCounts(titleOf(preview), counts)] : []),
      ...(options.verbose ? columns(fetch.map(({ path, bytes }) => ['', formatBytes(bytes), path])) : []),
      ...(compose ? describe(compose, options) : []),
      ok ? NOTHING_CHANGED : `The compose would fail. ${NOTHING_CHANGED}`,
    ],
  );
  return ok;
}

function describe(compose: Planned, options: DryRunOptions): string[] {
  const { id, packages, trees, images, changes, dependencies, signingWaitSeconds } = compose;
  const rows = trees.map((tree) => [
    tree.variant,
    tree.arch,
    ...CATEGORIES.map((category) => `${tree[category].packages.length} (${formatBytes(tree[category].bytes)})`),
  ]);
  const section = (title: string, lines: readonly string[]): string[] =>
    lines.length > 0 ? ['', `${title}:`, ...some(lines, options, '  ')] : [];
  const ofTree = (tree: Planned['trees'][number]): string[] => {
    const place = `${tree.variant}.${tree.arch}`;
    const listed = options.verbose ? CATEGORIES : [];
    return [
      ...listed.flatMap((category) => section(`${place}, ${category}`, tree[category].packages)),
      ...section(`${place}, modules`, tree.modules),
    ];
  };
  return [
    ...(rows.length > 0 ? ['', ...columns([['VARIANT', 'ARCH', 'BINARY', 'DEBUG', 'SOURCE'], ...rows])] : []),
    ...trees.flatMap(ofTree),
    ...section('Images', columns(images.map(({ path, bytes }) => [path, formatBytes(bytes)]))),
    ...(changes ? section(`Builds that differ from ${changes.since}`, changeLines(changes)) : []),
    '',
    `${id} would have ${counted(packages, 'package')}, ${describeChanges(changes && countChanges(changes))}.`,
    ...(dependencies?.broken.length ? [`${counted(dependencies.broken.length, 'requirement')} cannot be met.`] : []),
    ...(signingWaitSeconds > 0
      ? [`It would first wait up to ${counted(signingWaitSeconds, 'second')} for the missing signatures.`]
      : []),
  ];
}

function changeLines({ added, changed, removed }: Changes): string[] {
  return columns([
    ...removed.map((build) => ['removed', build]),
    ...added.map((build) => ['added', build]),
    ...changed.map(({ from, to }) => ['changed', from === to ? `${to}, with other files` : `${from} to ${to}`]),
  ]);
}
