import { DAY_MS } from '../runtime/time.ts';
import type { StackMetric } from './metrics.ts';

/** Alarms that stand for several causes, since CloudWatch charges for each metric that an alarm reads. */
export type SharedAlarm = 'Failure' | 'Stalled';

export interface Trouble {
  readonly meaning: string;
  /** Published only while there is this trouble. */
  readonly metric: StackMetric;
  /** `Failure` fires at the first report, and `Stalled` when the reports keep coming. */
  readonly alarm: SharedAlarm;
}

/** What the functions report. Each key is also the heading of an entry in docs/tasks/runbook.md. */
export const TROUBLES: Readonly<Record<string, Trouble>> = {
  RunFailed: { meaning: 'A run failed, so the mirror may lack files.', metric: 'RunsFailed', alarm: 'Failure' },
  Mismatch: { meaning: 'Koji sent a file that failed verification.', metric: 'Mismatches', alarm: 'Failure' },
  DamagedObject: {
    meaning: 'A stored object is missing or differs from its record.',
    metric: 'DamagedObjects',
    alarm: 'Failure',
  },
  RegistrationFailed: {
    meaning: 'A finished compose could not be registered in Koji.',
    metric: 'RegistrationsFailed',
    alarm: 'Failure',
  },
  UnreadableJob: { meaning: 'A message that is no job was dropped.', metric: 'UnreadableJobs', alarm: 'Failure' },
  DeadLettersStuck: {
    meaning: 'A job was given up, and its run could not be ended.',
    metric: 'DeadLetterErrors',
    alarm: 'Failure',
  },
  HubUnreachable: { meaning: 'The hub cannot be polled.', metric: 'PollErrors', alarm: 'Stalled' },
  GatewayErrors: { meaning: 'The gateway is answering with 502 or 503.', metric: 'GatewayErrors', alarm: 'Stalled' },
  SweepOverdue: { meaning: 'No sweep has finished for two days.', metric: 'SweepsOverdue', alarm: 'Stalled' },
  RunOverdue: { meaning: 'A run began six hours ago and has not ended.', metric: 'RunsOverdue', alarm: 'Stalled' },
};

/** The message of the log lines that a shared alarm counts. */
export function messageFor(alarm: SharedAlarm): string {
  return `Counts toward the ${alarm} alarm`;
}

/** When a stack raises an alarm, and the page says that something needs attention. */
export const RUN_OVERDUE_MS = 6 * 3_600_000;
export const SWEEP_OVERDUE_MS = 2 * DAY_MS;
