import type { Compose } from '../compose/records.ts';
import { type ComposeReport, composeReportOf } from '../compose/report.ts';
import type { Failure } from '../koji/files.ts';
import { type RunReport, reportOf } from '../runs/report.ts';
import type { Run } from '../runs/run.ts';

/** What subscribers get. Fields may be added within a version, and none may change. */
export interface Announcement {
  readonly source: 'koji-mirror';
  readonly version: 1;
  readonly type: 'run.finished' | 'run.failed' | 'compose.finished' | 'compose.failed';
  /** The same for each copy of one announcement. */
  readonly id: string;
  readonly run: RunReport;
  readonly compose: ComposeReport | null;
  /** The first few. */
  readonly failures: readonly Failure[];
}

const FAILURES_SENT = 20;

export function announcementOf(run: Run, compose: Compose | undefined, failures: readonly Failure[]): Announcement {
  const subject = run.request.kind === 'compose' && !run.unchanged ? 'compose' : 'run';
  const report = reportOf(run);
  return {
    source: 'koji-mirror',
    version: 1,
    type: `${subject}.${run.state === 'finished' ? 'finished' : 'failed'}`,
    id: run.id,
    run: { ...report, subject: report.subject.slice(0, 1000) },
    compose: compose ? composeReportOf(compose) : null,
    failures: failures.slice(0, FAILURES_SENT),
  };
}
