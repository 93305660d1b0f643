import type { FullReport, RunReport } from '../shared/runs/report.ts';
import { counted, formatBytes, printNote } from './output.ts';

const FAILURES_SHOWN = 50;

export function summaryOf(run: RunReport): string {
  const title = run.event === null ? run.subject : `${run.subject} at event ${run.event}`;
  const skipped = run.skipped > 0 ? `, ${run.skipped} skipped as metadata only` : '';
  const counts = `${run.fetched} fetched, ${run.present} already there, ${run.rebuilt} rebuilt, ${run.failed} failed`;
  return `${title}: ${counts}${skipped}, ${formatBytes(run.bytes)}`;
}

/** Says on standard error what went wrong in a run, if anything did. */
export function printProblems({ id, subject, error, failures }: FullReport): void {
  for (const { message } of failures.slice(0, FAILURES_SHOWN)) printNote(message);
  if (failures.length > FAILURES_SHOWN) {
    printNote(
      `... and ${counted(failures.length - FAILURES_SHOWN, 'more file')}. See all with: koji-mirror status ${id}`,
    );
  }
  if (error !== null) printNote(`${subject}: ${error}`);
}
