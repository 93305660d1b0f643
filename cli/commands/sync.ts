import { Arches } from '../../shared/config/fields.ts';
import type { Config } from '../../shared/config/schema.ts';
import type { Selection } from '../../shared/koji/selection.ts';
import { normalizeSigkeys } from '../../shared/koji/sigkey.ts';
import { snapshotRequests, wantedSnapshots } from '../../shared/repos/snapshot-requests.ts';
import type { FullReport } from '../../shared/runs/report.ts';
import { UsageError } from '../../shared/runtime/errors.ts';
import type { SyncRequest } from '../../shared/sync/sync-kind.ts';
import type { DryRunOptions } from '../dry-run/previews.ts';
import { DEFAULT_CONFIG_FILE } from '../flags.ts';
import { interrupted } from '../interrupt.ts';
import { configFileOf, loadConfig } from '../options.ts';
import { counted, printResult } from '../output.ts';
import { copiesInTree } from '../reuse/tree-copies.ts';
import { syncWithUploads } from '../reuse/upload.ts';
import { RunFollower } from '../run-follower.ts';
import { printProblems, summaryOf } from '../run-summary.ts';
import { withTarget } from '../target.ts';

export interface SyncOptions extends DryRunOptions {
  readonly build?: string[];
  readonly task?: number[];
  readonly repo?: string[];
  readonly sigkey?: string[];
  readonly arch?: string[];
  readonly type?: string[];
  readonly logs?: boolean;
  readonly parents?: boolean;
  readonly imageRpms?: boolean;
  readonly event?: number;
  readonly reuse?: string;
}

export async function sync(tag: string | undefined, options: SyncOptions): Promise<boolean> {
  const config = configFileOf(options) === undefined ? { tags: [], repos: [] } : loadConfig(options);
  const { repo: repos = [], event } = options;
  const isOfKoji = tag !== undefined || options.build !== undefined || options.task !== undefined;
  const selections = isOfKoji || repos.length === 0 ? selectionsOf(tag, options, config.tags) : [];
  // A repository cannot be had as it was at an event.
  const everything = !isOfKoji && repos.length === 0 && event === undefined;
  const wanted = wantedSnapshots(config, { everything, tag: event === undefined ? tag : undefined, repos });
  const snapshots = { ...wanted, arches: options.arch };
  if (selections.length + wanted.names.length === 0) {
    throw new UsageError(
      `Nothing to sync. Name a tag, --build or --task, or list tags in ${options.config ?? DEFAULT_CONFIG_FILE}.`,
    );
  }
  const follower = new RunFollower();
  const runs: FullReport[] = [];
  let reused = 0;
  const copies = options.reuse === undefined ? undefined : copiesInTree(options.reuse, () => reused++, interrupted());
  const requests = selections.map((selection): SyncRequest => ({ kind: 'sync', selection, event }));
  if (options.dryRun) return (await import('../dry-run/sync.ts')).dryRunSync({ requests, snapshots }, copies, options);
  await withTarget(options, { telemetry: follower, create: true, copies }, async (target) => {
    const report = (run: FullReport): void => {
      printProblems(run);
      if (!options.json && (run.error === null || run.files > 0)) printResult(false, run, [summaryOf(run)]);
      runs.push(run);
    };
    for (const request of requests) {
      const uploads = copies && options.stack;
      report(await (uploads ? syncWithUploads(target, request, copies, follower) : follower.run(target, request)));
    }
    for await (const request of snapshotRequests(target.table, config, snapshots))
      report(await follower.run(target, request));
  });
  const ok = runs.every((run) => run.state === 'finished');
  const ignored = [...follower.ignored.values()];
  const ofCopies = { ...(copies && { reused }), ...((copies || ignored.length > 0) && { ignored }) };
  if (options.json)
    printResult(true, { ok, ...totalsOf(runs), ...ofCopies, runs: runs.map(({ failures: _, ...run }) => run) }, []);
  else if (copies) {
    const fetched = runs.reduce((sum, run) => sum + run.fetched, 0);
    printResult(false, {}, [`Of the ${counted(fetched, 'file')} fetched, ${reused} came from ${options.reuse}.`]);
  }
  return ok;
}

/** A configured tag brings its settings, unless flags replace them. */
function selectionsOf(tag: string | undefined, options: SyncOptions, configured: Config['tags']): Selection[] {
  const { build: builds = [], task: tasks = [] } = options;
  const sigkeys = options.sigkey && normalizeSigkeys(options.sigkey);
  const arches = options.arch && Arches.safeParse(options.arch);
  if (arches?.error)
    throw new UsageError(`--arch: ${arches.error.issues[0]?.message.split('. ')[0]}. Give --arch once for each.`);
  if (tag === '') throw new UsageError('The tag name is empty.');

  const select = (name: string | undefined): Selection => {
    const settings = configured.find((entry) => entry.name === name);
    return {
      tag: name,
      builds,
      tasks,
      sigkeys: sigkeys ?? settings?.sigkeys ?? [],
      arches: arches?.data ?? settings?.arches,
      types: options.type ?? settings?.types,
      logs: options.logs ?? settings?.logs,
      parents: options.parents ?? settings?.parents,
      imageRpms: options.imageRpms ?? settings?.imageRpms,
    };
  };
  if (tag !== undefined || builds.length > 0 || tasks.length > 0) return [select(tag)];
  return configured.map(({ name }) => select(name));
}

function totalsOf(runs: readonly FullReport[]): object {
  const counts = ['files', 'fetched', 'present', 'rebuilt', 'failed', 'skipped', 'bytes'] as const;
  const totals = counts.map((count) => [count, runs.reduce((sum, run) => sum + run[count], 0)]);
  return { ...Object.fromEntries(totals), failures: runs.flatMap((run) => run.failures) };
}
