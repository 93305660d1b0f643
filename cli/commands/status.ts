import { listComposes } from '../../shared/catalog/composes.ts';
import { snapshotReportOf } from '../../shared/catalog/snapshots.ts';
import { composeReportOf } from '../../shared/compose/report.ts';
import { describeHeldComposes, tagReportOf } from '../../shared/follow/report.ts';
import { readTagStates, readTriggerStates } from '../../shared/follow/state.ts';
import { readSweep } from '../../shared/retention/progress.ts';
import { storedSnapshots } from '../../shared/retention/snapshots.ts';
import { survey } from '../../shared/retention/survey.ts';
import type { Usage } from '../../shared/retention/usage.ts';
import { reapRuns } from '../../shared/runs/ending.ts';
import { fullReportOf, reportOf } from '../../shared/runs/report.ts';
import type { RunReport } from '../../shared/runs/report-format.ts';
import { getRun, recentRuns } from '../../shared/runs/run.ts';
import { messageOf } from '../../shared/runtime/errors.ts';
import type { CommonOptions } from '../options.ts';
import { columns, formatBytes, oneLine, printNote, printResult } from '../output.ts';
import { describeRegistration } from '../registration.ts';
import { describeUsage, policyOf } from '../retention.ts';
import { describeTag, summaryOf } from '../run-summary.ts';
import { type Target, withTarget } from '../target.ts';

const RUNS_SHOWN = 20;
const COMPOSES_SHOWN = 10;
/** The operator's policy of an older stack does not let it read the triggers. */
const TRIGGERS_REVISION = 3;

export function status(runId: string | undefined, options: CommonOptions): Promise<boolean> {
  return withTarget(options, {}, async (target) => {
    // A stack has a schedule for this.
    if (target.stop && !target.readOnly) await reapRuns(target);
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
    ...(run.error === null ? [] : [oneLine(run.error)]),
    ...run.failures.map((failure) => failure.message),
  ]);
  return run.state !== 'failed';
}

async function showMirror(target: Target, options: CommonOptions): Promise<boolean> {
  const recent = await recentRuns(target, RUNS_SHOWN);
  const runs = recent.map((run) => reportOf(target, run));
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
  const composes = (await listComposes(target.table)).map(composeReportOf);
  const composeRows = composes
    .slice(0, COMPOSES_SHOWN)
    .map(({ id, status, pinned, event, packages }) => [
      id,
      pinned ? `${status}, pinned` : status,
      String(event),
      String(packages ?? ''),
    ]);
  if (composes.length > 0) lines.push('', ...columns([['COMPOSE', 'STATUS', 'EVENT', 'PACKAGES'], ...composeRows]));
  lines.push(...composes.slice(0, COMPOSES_SHOWN).flatMap(describeRegistration));
  const tags = [...(await readTagStates(target.table)).values()].map(tagReportOf);
  if (tags.length > 0) lines.push('', ...tags.flatMap(describeTag), ...(await heldComposes(target)));
  const snapshots = (await storedSnapshots(target.table)).map(snapshotReportOf).reverse();
  const newest = snapshots.filter(
    (each) => snapshots.find(({ name, arch }) => name === each.name && arch === each.arch) === each,
  );
  const repoRows = newest.map(({ name, arch, id, packages }) => [name, arch, id, String(packages)]);
  if (newest.length > 0) lines.push('', ...columns([['REPOSITORY', 'ARCH', 'SNAPSHOT', 'PACKAGES'], ...repoRows]));
  const stored = await storedIn(target, options);
  if (stored) lines.push('', ...describeUsage(stored.usage, options.local ? 'Stored' : `Stored at ${stored.at}`));
  printResult(options.json, { runs, composes, tags, snapshots, stored }, lines);
  return true;
}

async function heldComposes({ table, outputs }: Target): Promise<string[]> {
  if (outputs && Number(outputs.StackRevision ?? 0) < TRIGGERS_REVISION) return [];
  try {
    return describeHeldComposes((await readTriggerStates(table)).values());
  } catch (error) {
    printNote(messageOf(error));
    return [];
  }
}

/** A directory is looked through now. For a stack that could take long, so the last sweep's count is shown. */
async function storedIn(target: Target, options: CommonOptions): Promise<{ at: string; usage: Usage } | null> {
  const at = (ms: number): string => new Date(ms).toISOString();
  try {
    if (options.local) return { at: at(target.now()), usage: (await survey(target, policyOf(options))).usage };
    const { last } = await readSweep(target.table);
    return last ? { at: at(last.endedAtMs), usage: last.usage } : null;
  } catch (error) {
    printNote(messageOf(error));
    return null;
  }
}

function progressOf({ fetched, present, failed, files }: RunReport): string {
  return `${fetched + present + failed}/${files}`;
}
