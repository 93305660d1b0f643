import { UsageError } from '../../shared/errors.ts';
import type { Policy } from '../../shared/retention/holders.ts';
import { lifecycleRules } from '../../shared/retention/lifecycle.ts';
import { applyLifecycle } from '../../shared/retention/local-lifecycle.ts';
import { readSweep, requestSweep } from '../../shared/retention/progress.ts';
import { survey } from '../../shared/retention/survey.ts';
import { sweep } from '../../shared/retention/sweep.ts';
import { reapRuns } from '../../shared/runs/ending.ts';
import { DirectoryStore } from '../../shared/storage/directory-store.ts';
import { interrupted } from '../interrupt.ts';
import { type CommonOptions, loadConfig } from '../options.ts';
import { counted, formatBytes, printResult } from '../output.ts';
import { describeUsage, policyOf } from '../retention.ts';
import { type Target, withTarget } from '../target.ts';

export interface GcOptions extends CommonOptions {
  readonly dryRun?: boolean;
  readonly idleDays?: number;
}

export function gc(options: GcOptions): Promise<boolean> {
  if (options.stack && options.idleDays !== undefined && !options.dryRun) {
    throw new UsageError(
      'A stack goes by retention.idleDays as it was deployed. With --stack, --idle-days needs --dry-run.',
    );
  }
  return withTarget(options, {}, async (target) => {
    if (!options.local && !options.dryRun) return askStack(target, options);
    const configured = options.local ? policyOf(options) : (await readSweep(target.table)).policy;
    if (!configured)
      throw new Error('The stack has not swept yet, so its settings are not known. Try again in 15 minutes.');
    const policy = { ...configured, idleDays: options.idleDays ?? configured.idleDays };
    return options.local && !options.dryRun
      ? collect(target, options.local, policy, options)
      : preview(target, policy, options);
  });
}

async function askStack({ table }: Target, { json }: GcOptions): Promise<boolean> {
  await requestSweep(table);
  printResult(json, { ok: true, requested: true }, [
    'The stack will begin a sweep within 15 minutes. It also sweeps daily by itself.',
  ]);
  return true;
}

async function preview(target: Target, policy: Policy, { json }: GcOptions): Promise<boolean> {
  const { usage, composes, files } = await survey(target, policy);
  const { bytes } = usage.unneeded;
  printResult(json, { ok: true, dryRun: true, bytes, files, composes, usage }, [
    ...composes.map((id) => `${id}: ${policy.composeDays} days old or more, not pinned, and not the latest`),
    ...files.map((file) => `${file.key} (${formatBytes(file.bytes)}): ${file.reason}`),
    `${counted(composes.length, 'compose')} and ${counted(files.length, 'file')} would go, freeing ${formatBytes(bytes)}. Nothing was changed.`,
  ]);
  return true;
}

async function collect(target: Target, dir: string, policy: Policy, options: GcOptions): Promise<boolean> {
  await reapRuns(target);
  const result = await sweep(target, policy, interrupted(), true);
  if (!('pass' in result)) throw new Error(`Another gc is at work on ${dir}. If it has died, try again in 5 minutes.`);
  if (result.status === 'paused') throw new Error('Interrupted. The next gc carries on from here.');
  const deleted = await applyLifecycle(
    new DirectoryStore(dir),
    lifecycleRules(loadConfig(options).retention),
    target.now(),
  );
  const { steps, expiredComposes, usage } = result.pass;
  printResult(options.json, { ok: true, dryRun: false, deleted, marked: steps.marked, expiredComposes, usage }, [
    `Deleted ${counted(deleted.files, 'file')}, freeing ${formatBytes(deleted.bytes)}. Expired ${counted(expiredComposes, 'compose')}.`,
    ...(steps.marked > 0
      ? [`Marked ${counted(steps.marked, 'file')}, which the next gc deletes if nothing needs them by then.`]
      : []),
    ...describeUsage({ ...usage, unneeded: { files: 0, bytes: 0 } }, 'Kept'),
  ]);
  return true;
}
