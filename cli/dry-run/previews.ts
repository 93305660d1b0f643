// What the dry runs of sync and compose share: getting the answer, and showing its files.
import type { Preview } from '../../shared/compose/preview.ts';
import { preview, type Question } from '../../shared/jobs/preview.ts';
import { bytesOf } from '../../shared/runs/plan-fetches.ts';
import { byText } from '../../shared/runtime/order.ts';
import { interrupted } from '../interrupt.ts';
import { planningIn } from '../local/reading.ts';
import { type CommonOptions, loadConfig } from '../options.ts';
import { counted, formatBytes, printNote } from '../output.ts';
import { ProgressBar } from '../progress.ts';
import { previewInStack } from '../stack-preview.ts';
import { withTarget } from '../target.ts';

const LINES_SHOWN = 20;
const REDRAW_MS = 1000;

export const NOTHING_CHANGED = 'This was a dry run. Nothing was changed.';

export interface DryRunOptions extends CommonOptions {
  readonly dryRun?: boolean;
  readonly verbose?: boolean;
}

export async function previewsOf(question: Question, options: CommonOptions): Promise<Preview[]> {
  const signal = interrupted();
  const bar = new ProgressBar();
  const timer = setInterval(() => bar.show('Dry run', 0, undefined, 0), REDRAW_MS);
  try {
    return await (options.local
      ? planningIn(options.local, loadConfig(options), (mirror) => preview(mirror, question, signal))
      : withTarget(options, {}, (stack) => previewInStack(stack, question, signal)));
  } finally {
    clearInterval(timer);
    bar.clear();
  }
}

export function wouldSucceed({ error, failures }: Preview): boolean {
  return error === null && failures.length === 0;
}

/** Fields may be added to this, and none may change. */
export interface Counts {
  readonly files: number;
  readonly present: number;
  readonly toFetch: number;
  readonly failed: number;
  readonly skipped: number;
  readonly totalBytes: number;
  readonly presentBytes: number;
  readonly toFetchBytes: number;
}

export function countsOf(previews: readonly Preview[]): Counts {
  const sum = (of: (each: Preview) => number): number => previews.reduce((total, each) => total + of(each), 0);
  const [presentBytes, toFetchBytes] = [sum((each) => each.presentBytes), sum((each) => bytesOf(each.fetch))];
  return {
    files: sum((each) => each.files),
    present: sum((each) => each.present),
    toFetch: sum((each) => each.fetch.length),
    failed: sum((each) => each.failures.length),
    skipped: sum((each) => each.skipped),
    totalBytes: presentBytes + toFetchBytes,
    presentBytes,
    toFetchBytes,
  };
}

export function filesToFetch({ fetch }: Preview): { path: string; bytes: number }[] {
  return fetch.map(({ path, sizeBytes }) => ({ path, bytes: sizeBytes })).sort((a, b) => byText(a.path, b.path));
}

/** With `afterOthers`, files that an earlier run of the command would fetch are among those present. */
export function describeCounts(title: string, counts: Counts, afterOthers = false): string {
  const { files, present, toFetch, failed, skipped, totalBytes, presentBytes, toFetchBytes } = counts;
  const parts = [
    `${toFetch} to fetch (${formatBytes(toFetchBytes)})`,
    `${present} ${afterOthers ? 'there by then' : 'already there'} (${formatBytes(presentBytes)})`,
    ...(failed > 0 ? [`${failed} would fail`] : []),
    ...(skipped > 0 ? [`${skipped} skipped, as Koji keeps no file`] : []),
  ];
  return `${title}: ${counted(files, 'file')} (${formatBytes(totalBytes)}): ${parts.join(', ')}`;
}

/** The first few, or with --verbose all. */
export function some(lines: readonly string[], { verbose }: DryRunOptions, indent = ''): string[] {
  const more = verbose ? 0 : lines.length - LINES_SHOWN;
  const shown = more > 1 ? [...lines.slice(0, LINES_SHOWN), `... and ${more} more, which --verbose lists.`] : lines;
  return shown.map((line) => indent + line);
}

export function printFailures({ subject, error, failures }: Preview, options: DryRunOptions): void {
  const messages = failures.map(({ message }) => message);
  for (const line of some(messages, options)) printNote(line);
  if (error !== null) printNote(`${subject}: ${error}`);
}
