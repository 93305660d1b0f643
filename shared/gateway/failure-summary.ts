import type { Failure } from '../koji/files.ts';
import type { Mirror } from '../mirror/mirror.ts';
import { readFailures } from '../runs/failures.ts';
import type { Run } from '../runs/run.ts';
import { groupBy } from '../runtime/order.ts';

/** Each batch of a run stores its failures in a list of its own. */
const LISTS_READ = 8;
const MESSAGES_KEPT = 20;

export interface FailureSummary {
  /** The commonest first. */
  readonly causes: readonly { cause: Failure['cause']; count: number; messages: readonly string[] }[];
  /** False if some of the lists were not read. */
  readonly isWhole: boolean;
}

export async function summarizeFailures(mirror: Mirror, run: Run): Promise<FailureSummary> {
  const lists = [...(run.failureLists ?? [])].sort();
  const failures = await readFailures(mirror, { ...run, failureLists: new Set(lists.slice(0, LISTS_READ)) });
  const causes = [...groupBy(failures, ({ cause }) => cause)].map(([cause, own]) => ({
    cause,
    count: own.length,
    messages: own.slice(0, MESSAGES_KEPT).map(({ message }) => message),
  }));
  return { causes: causes.sort((a, b) => b.count - a.count), isWhole: lists.length <= LISTS_READ };
}
