import type { TagReport } from '../shared/follow/report.ts';
import type { FullReport } from '../shared/runs/report.ts';
import type { RunReport } from '../shared/runs/report-format.ts';
import { counted, formatBytes, oneLine, printNote } from './output.ts';

const FAILURES_SHOWN = 50;

export function titleOf({ subject, event }: Pick<RunReport, 'subject' | 'event'>): string {
  return event === null ? subject : `${subject} at event ${event}`;
}

export function summaryOf(run: RunReport): string {
  const title = titleOf(run);
  if (run.unchanged) return `${title}: skipped, because nothing in it would change`;
  if (run.kind === 'externals') return `${title}: ${run.state === 'finished' ? 'listed' : run.state}`;
  const snapshot = run.snapshot && `. ${run.snapshot === run.id ? 'New snapshot' : 'Still snapshot'} ${run.snapshot}`;
  const skipped = run.skipped > 0 ? `, ${run.skipped} skipped, as Koji keeps no file` : '';
  const joined = run.rebuilt > 0 ? ` (${run.rebuilt} as a plain RPM plus its signature)` : '';
  const counts = `${run.fetched} fetched${joined}, ${run.present} already there, ${run.failed} failed`;
  return `${title}: ${counts}${skipped}, ${formatBytes(run.bytes)}${snapshot ?? ''}`;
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

export function describeTag({
  name,
  event,
  waiting,
  waitingSince,
  waitingRpms,
  failingPackages,
  error,
}: TagReport): string[] {
  const more = waiting > waitingRpms.length ? ', and more' : '';
  return [
    event === null ? `${name} is not mirrored yet.` : `${name} is mirrored as of event ${event}.`,
    ...(waiting > 0
      ? [`  ${counted(waiting, 'RPM')} waiting for a signature since ${waitingSince}: ${waitingRpms.join(', ')}${more}`]
      : []),
    ...(failingPackages.length > 0
      ? [`  Files failed, and will be tried again, in: ${failingPackages.slice(0, 20).join(', ')}`]
      : []),
    ...(error === null ? [] : [`  Its last run failed: ${oneLine(error)}`]),
  ];
}
