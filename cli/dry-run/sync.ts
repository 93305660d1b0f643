import type { Preview } from '../../shared/compose/preview.ts';
import type { Question } from '../../shared/jobs/preview.ts';
import { buildOfEntry } from '../../shared/koji/entries.ts';
import type { KojiFile } from '../../shared/koji/files.ts';
import { nvr } from '../../shared/koji/rpms.ts';
import { firstRightCopy } from '../../shared/mirror/copies.ts';
import { verifierFor } from '../../shared/mirror/download.ts';
import type { Copies } from '../../shared/mirror/mirror.ts';
import { readFromKoji } from '../../shared/mirror/read-from-koji.ts';
import { bytesOf } from '../../shared/runs/plan-fetches.ts';
import { mapLimited } from '../../shared/runtime/concurrency.ts';
import { byText, groupBy } from '../../shared/runtime/order.ts';
import { interrupted } from '../interrupt.ts';
import { columns, counted, formatBytes, printResult } from '../output.ts';
import { ProgressBar } from '../progress.ts';
import { RunFollower } from '../run-follower.ts';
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

const COPIES_AT_ONCE = 8;

export async function dryRunSync(
  question: Question,
  copies: Copies | undefined,
  options: DryRunOptions & { readonly reuse?: string },
): Promise<boolean> {
  const previews = await previewsOf(question, options);
  for (const preview of previews) printFailures(preview, options);
  const ok = previews.every(wouldSucceed);
  const counts = countsOf(previews);
  // A stack is sent no copies of another repository's files.
  const lacking = previews.flatMap(({ fetch }) => fetch).filter(({ kind }) => options.local || kind !== 'repo');
  const reuse = copies && (await reusable(lacking, copies));
  const runs = previews.map((preview) => {
    const { kind, subject, event, error, newSnapshot } = preview;
    const lists = { builds: buildsToFetch(preview), fetch: filesToFetch(preview) };
    return { kind, subject, event, ...countsOf([preview]), error, newSnapshot, ...lists };
  });
  const failures = previews.flatMap((preview) => preview.failures);
  const isAfterFetching = (at: number): boolean => previews.slice(0, at).some(({ fetch }) => fetch.length > 0);
  printResult(options.json, { ok, dryRun: true, ...counts, failures, ...reuse, runs }, [
    ...previews.flatMap((preview, at) => describe(preview, isAfterFetching(at), options)),
    ...(previews.length > 1 ? [describeCounts('In all', counts, isAfterFetching(previews.length - 1))] : []),
    ...(reuse
      ? [
          `Of the ${counted(counts.toFetch, 'file')} to fetch, ${reuse.reused} (${formatBytes(reuse.reusedBytes)}) would come from ${options.reuse}.`,
        ]
      : []),
    ok ? NOTHING_CHANGED : `The sync would fail. ${NOTHING_CHANGED}`,
  ]);
  return ok;
}

function describe(preview: Preview, afterOthers: boolean, options: DryRunOptions): string[] {
  if (preview.kind === 'externals' || (preview.error !== null && preview.files === 0)) return [];
  const { newSnapshot } = preview;
  const snapshot = newSnapshot === undefined ? '' : newSnapshot ? '. A new snapshot' : '. No new snapshot';
  const rows = options.verbose
    ? filesToFetch(preview).map(({ path, bytes }) => [formatBytes(bytes), path])
    : buildsToFetch(preview).map(({ nvr, files, bytes }) => [nvr, counted(files, 'file'), formatBytes(bytes)]);
  return [
    describeCounts(titleOf(preview), countsOf([preview]), afterOthers) + snapshot,
    ...some(columns(rows), options, '  '),
  ];
}

function buildsToFetch({ fetch }: Preview): { nvr: string; files: number; bytes: number }[] {
  const builds = groupBy(fetch, (file) => {
    const build = buildOfEntry(file);
    return build ? nvr(build) : '';
  });
  builds.delete('');
  return [...builds]
    .map(([nvr, files]) => ({ nvr, files: files.length, bytes: bytesOf(files) }))
    .sort((a, b) => byText(a.nvr, b.nvr));
}

/** Reads and verifies each copy, as the real run would. */
async function reusable(
  files: readonly KojiFile[],
  copies: Copies,
): Promise<{ reused: number; reusedBytes: number; ignored: object[] }> {
  const signal = interrupted();
  const follower = new RunFollower();
  const bar = new ProgressBar();
  let [doneFiles, readBytes] = [0, 0];
  const taken = await mapLimited(files, COPIES_AT_ONCE, async (file) => {
    signal.throwIfAborted();
    const { check } = file;
    doneFiles++;
    if (!check || check.method === 'none') return undefined;
    return firstRightCopy(copies(file, check), file, follower, async ({ volume }) => {
      const verifier = verifierFor(file, check);
      for await (const chunk of readFromKoji(volume, file, { signal })) {
        verifier.write(chunk);
        readBytes += chunk.length;
        bar.show('checking copies', doneFiles, files.length, readBytes);
      }
      verifier.end();
      return file;
    });
  }).finally(() => bar.clear());
  const reused = taken.filter((file) => file !== undefined);
  return { reused: reused.length, reusedBytes: bytesOf(reused), ignored: [...follower.ignored.values()] };
}
