import { composeReportOf } from '../../shared/compose/report.ts';
import type { Config } from '../../shared/config/schema.ts';
import { CHANGE_MESSAGES } from '../../shared/follow/build-changes.ts';
import { describeHeldComposes, tagReportOf } from '../../shared/follow/report.ts';
import { readTriggerStates } from '../../shared/follow/state.ts';
import { watchesOf } from '../../shared/follow/watches.ts';
import { advanceRun } from '../../shared/runs/ending.ts';
import { type FullReport, fullReportOf } from '../../shared/runs/report.ts';
import { getRun } from '../../shared/runs/run.ts';
import type { Worker } from '../../shared/runs/runner.ts';
import { UsageError } from '../../shared/runtime/errors.ts';
import { SILENT, type Telemetry } from '../../shared/runtime/telemetry.ts';
import { DEFAULT_CONFIG_FILE } from '../flags.ts';
import { interrupted } from '../interrupt.ts';
import { isMirror } from '../local/layout.ts';
import { openLocalMirror } from '../local/mirror.ts';
import { keepWatching, watchOnce } from '../local/watcher.ts';
import { TERMINAL_LOG } from '../log.ts';
import { type CommonOptions, configFileOf, loadConfig } from '../options.ts';
import { counted, printNote, printResult } from '../output.ts';
import { describeRegistration, followRegistration } from '../registration.ts';
import { describeTag, printProblems, summaryOf } from '../run-summary.ts';

export interface WatchOptions extends CommonOptions {
  readonly once?: boolean;
  readonly interval: number;
}

/** With --once, all else is in the summary. */
const CHANGES_LOG: Telemetry = {
  ...SILENT,
  log: (level, message, fields) => {
    if (CHANGE_MESSAGES.has(message)) TERMINAL_LOG.log(level, message, fields);
  },
};

export async function watch(options: WatchOptions): Promise<boolean> {
  if (!options.local) throw new UsageError('watch needs --local DIR. A stack watches by itself, every minute.');
  const config = loadConfig(options);
  // A look also lets go of the tags that have left the configuration, the last of them too.
  const lettingGo = options.once && configFileOf(options) !== undefined && isMirror(options.local);
  checkWatching(config, options, lettingGo);
  const signal = interrupted();
  const mirror = await openLocalMirror(options.local, config, options.once ? CHANGES_LOG : TERMINAL_LOG);
  try {
    if (options.once) return await once(mirror, options, signal);
    printNote(describeWatching(config, options.interval));
    await keepWatching(mirror, options.interval * 1000, signal);
    if (options.json) printResult(true, { ok: true }, []);
    return true;
  } finally {
    await mirror.close();
  }
}

/** Throws UsageError if watching would make no sense. */
export function checkWatching(config: Config, options: WatchOptions, mayBeEmpty = false): void {
  if (options.interval < 1) throw new UsageError('--interval must be at least 1 second.');
  if (mayBeEmpty || watchedNames(config).length > 0 || config.composes.some(({ trigger }) => trigger !== 'manual'))
    return;
  throw new UsageError(
    `Nothing to watch. List tags or repos in ${options.config ?? DEFAULT_CONFIG_FILE}, or give a compose a trigger.`,
  );
}

export function describeWatching(config: Config, intervalSeconds: number): string {
  const what = watchedNames(config).join(', ') || 'the clock';
  return `Watching ${what}, every ${counted(intervalSeconds, 'second')}.${process.stderr.isTTY ? ' Stop with Ctrl-C.' : ''}`;
}

function watchedNames(config: Config): string[] {
  return [...watchesOf(config).map(({ id }) => id), ...config.repos.map(({ name }) => name)];
}

async function once(mirror: Worker, { json }: WatchOptions, signal: AbortSignal): Promise<boolean> {
  const seen = await watchOnce(mirror, signal);
  const runs: FullReport[] = [];
  const composed: string[] = [];
  for (const id of seen.runs) {
    const run = await getRun(mirror, id);
    if (run) runs.push(await fullReportOf(mirror, run));
    if (run?.composeId === undefined) continue;
    // Its registration in Koji is queued as the run is settled, and would end with this process.
    await advanceRun(mirror, run);
    const compose = await followRegistration(mirror, run.composeId);
    if (compose) composed.push(`${compose.id} is ${compose.status}.`);
    for (const line of compose ? describeRegistration(composeReportOf(compose)) : []) printNote(line);
  }
  for (const run of runs) printProblems(run);
  if (seen.error !== undefined) printNote(seen.error);
  const tags = seen.tags.map(tagReportOf);
  const ok = seen.error === undefined && runs.every((run) => run.state === 'finished');
  printResult(json, { ok, runs, tags, error: seen.error ?? null }, [
    ...runs.map(summaryOf),
    ...composed,
    ...(tags.length + runs.length === 0 ? ['No tag is watched, and no compose is due.'] : []),
    ...tags.flatMap(describeTag),
    ...describeHeldComposes((await readTriggerStates(mirror.table)).values()),
  ]);
  return ok;
}
