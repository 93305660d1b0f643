import type { Compose } from '../../shared/catalog/composes.ts';
import { DEPENDENCIES_PATH, DependencyReport, describeBroken } from '../../shared/catalog/gathering.ts';
import { composeKey } from '../../shared/catalog/names.ts';
import { readWarnings, WARNINGS_PATH } from '../../shared/catalog/warnings.ts';
import { givenKeysOf } from '../../shared/compose/compose-keys.ts';
import type { ComposeRequest } from '../../shared/compose/prepare.ts';
import { composeReportOf, describeChanges } from '../../shared/compose/report.ts';
import { Label } from '../../shared/config/release.ts';
import { UsageError } from '../../shared/runtime/errors.ts';
import { readObject } from '../../shared/storage/object-store.ts';
import type { DryRunOptions } from '../dry-run/previews.ts';
import { DEFAULT_CONFIG_FILE } from '../flags.ts';
import { configFileOf, loadConfig } from '../options.ts';
import { counted, printNote, printResult } from '../output.ts';
import { describeRegistration, followRegistration } from '../registration.ts';
import { RunFollower } from '../run-follower.ts';
import { printProblems, summaryOf } from '../run-summary.ts';
import { fileSigner } from '../signing-key.ts';
import { type Target, withTarget } from '../target.ts';

const NOTES_SHOWN = 20;

export interface ComposeOptions extends DryRunOptions {
  readonly event?: number;
  readonly label?: string;
  readonly allowRemovals?: boolean;
}

export interface Composed {
  readonly result: { readonly ok: boolean; readonly id: string | null };
  readonly lines: string[];
}

export async function compose(name: string, options: ComposeOptions): Promise<boolean> {
  const problem = options.label === undefined ? undefined : Label.safeParse(options.label).error?.issues[0];
  if (problem) throw new UsageError(`--label: ${problem.message}`);
  if (options.stack && options.label) await (await import('../stack.ts')).stackOutput(options.stack, 'StackRevision');
  // A stack goes by the configuration that it was deployed with.
  if (!options.stack) {
    const file = configFileOf(options);
    if (file === undefined)
      throw new UsageError(`A compose is described in ${DEFAULT_CONFIG_FILE}. Write one, or give --config.`);
    const config = loadConfig(options);
    const names = config.composes.map((entry) => entry.name);
    const entry = config.composes[names.indexOf(name)];
    if (!entry) throw new UsageError(`${file} has no compose named ${name} (it has: ${names.join(', ') || 'none'}).`);
    await givenKeysOf(entry);
    if (entry.signing) await fileSigner(config, name, Date.now());
  }
  if (options.dryRun) return (await import('../dry-run/compose.ts')).dryRunCompose(requestOf(name, options), options);
  const follower = new RunFollower();
  const { result, lines } = await withTarget(options, { telemetry: follower, create: true }, (target) =>
    runCompose(target, follower, name, options),
  );
  if (options.json || lines.length > 0) printResult(options.json, result, lines);
  return result.ok;
}

export async function runCompose(
  target: Target,
  follower: RunFollower,
  name: string,
  options: ComposeOptions = {},
): Promise<Composed> {
  const full = await follower.run(target, requestOf(name, options));
  printProblems(full);
  const { failures, ...run } = full;
  const record = run.compose === null ? undefined : await followRegistration(target, run.compose);
  const report = record && composeReportOf(record);
  const dependencies = record && (await dependenciesOf(target, record));
  const warnings = record ? await readWarnings(target.store, record) : [];
  printSome(dependencies?.broken.map(describeBroken) ?? [], DEPENDENCIES_PATH);
  printSome(warnings, WARNINGS_PATH);
  const result = {
    ok: run.state === 'finished',
    id: null,
    ...report,
    latest: record?.latest ?? null,
    run,
    failures,
    dependencies: dependencies ?? null,
    warnings,
  };
  if (!report) return { result, lines: [] };
  const outcome =
    report.status === 'FINISHED'
      ? [
          `${report.id} is FINISHED: ${counted(report.packages ?? 0, 'package')}, ${describeChanges(report.changes)}.`,
          ...(report.brokenDependencies ? [`${counted(report.brokenDependencies, 'requirement')} cannot be met.`] : []),
          `Digest: ${report.digest}`,
          ...describeRegistration(report),
        ]
      : [`${report.id} is ${report.status}, and ${record.latest} has not moved.`];
  return { result, lines: [summaryOf(run), ...outcome] };
}

function requestOf(name: string, { event, label, allowRemovals }: ComposeOptions): ComposeRequest {
  return { kind: 'compose', name, event, label, allowRemovals };
}

async function dependenciesOf({ store }: Target, { id, built }: Compose): Promise<DependencyReport | undefined> {
  const bytes =
    built?.brokenDependencies === undefined ? undefined : await readObject(store, composeKey(id, DEPENDENCIES_PATH));
  return bytes && DependencyReport.parse(JSON.parse(bytes.toString()));
}

function printSome(notes: readonly string[], path: string): void {
  for (const note of notes.slice(0, NOTES_SHOWN)) printNote(note);
  if (notes.length > NOTES_SHOWN) printNote(`... and ${notes.length - NOTES_SHOWN} more, in ${path}.`);
}
