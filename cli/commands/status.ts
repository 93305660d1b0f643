import { reapRuns } from '../../shared/runs/ending.ts';
import { fullReportOf, type RunReport, reportOf } from '../../shared/runs/report.ts';
import { getRun, recentRuns } from '../../shared/runs/run.ts';
import type { CommonOptions } from '../options.ts';
import { columns, formatBytes, printResult } from '../output.ts';
import { summaryOf } from '../run-summary.ts';
import { type Target, withTarget } from '../target.ts';

const RUNS_SHOWN = 20;

export function status(runId: string | undefined, options: CommonOptions): Promise<boolean> {
  return withTarget(options, {}, async (target) => {
    // A stack has a schedule for this.
    if (target.stop) await reapRuns(target);
    return runId === undefined ? showMirror(target, options) : showRun(target, runId, options);
  });
}

async function showRun(target: Target, runId: string, { json }: CommonOptions): Promise<boolean> {
  const found = runId === '' ? undefined : await getRun(target, runId);
  if (!found) throw new Error(`There is no run ${runId}. List the recent ones with: koji-mirror status`);
  const run = await fullReportOf(target, found);
  printResult(json, run, [
    `Run ${run.id} is ${run.state}, with ${progressOf(run)} files done.`,
    summaryOf(run),
    ...(run.error === null ? [] : [run.error]),
    ...run.failures.map((failure) => failure.message),
  ]);
  return run.state !== 'failed';
}

async function showMirror(target: Target, { json }: CommonOptions): Promise<boolean> {
  const recent = await recentRuns(target, RUNS_SHOWN);
  const runs = recent.map(reportOf);
  const rows = runs.map((run) => [
    run.id,
    run.state,
    progressOf(run),
    String(run.failed),
    formatBytes(run.bytes),
    run.subject,
  ]);
  const lines =
    runs.length === 0 ? ['No runs yet.'] : columns([['RUN', 'STATE', 'FILES', 'FAILED', 'FETCHED', 'OF'], ...rows]);
  const failed = runs.find((run) => run.state === 'failed');
  if (failed) lines.push('', `See why a run failed with: koji-mirror status ${failed.id}`);
  printResult(json, { runs }, lines);
  return true;
}

function progressOf({ fetched, present, failed, files }: RunReport): string {
  return `${fetched + present + failed}/${files}`;
}
