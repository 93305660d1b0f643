import { UsageError } from '../../shared/runtime/errors.ts';
import type { CommonOptions } from '../options.ts';
import { columns, counted, oneLine, printResult } from '../output.ts';

export async function doctor(options: CommonOptions): Promise<boolean> {
  const { local, stack } = options;
  const checks = stack
    ? await (await import('../doctor/stack.ts')).checkStack(options)
    : local && (await (await import('../doctor/directory.ts')).checkDirectory(local, options));
  if (!checks) throw new UsageError('Which mirror? Give --local DIR, or --stack NAME for a deployed one.');
  const failed = checks.filter(({ status }) => status === 'failed').length;
  const rows = checks.flatMap(({ name, status, message }) => {
    const [first = '', ...others] = name === 'configuration' ? message.split('\n') : [oneLine(message)];
    return [[status === 'failed' ? 'FAILED' : status, name, first], ...others.map((line) => ['', '', line])];
  });
  printResult(options.json, { ok: failed === 0, checks }, [
    ...columns(rows),
    '',
    failed === 0 ? 'Nothing needs fixing.' : `${counted(failed, 'check')} failed.`,
  ]);
  return failed === 0;
}
