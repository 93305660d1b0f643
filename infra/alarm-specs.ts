import { Duration } from 'aws-cdk-lib';
import { type IMetric, MathExpression, Metric } from 'aws-cdk-lib/aws-cloudwatch';
import type { Function as Lambda } from 'aws-cdk-lib/aws-lambda';
import { FilterPattern, MetricFilter } from 'aws-cdk-lib/aws-logs';
import { METRIC_NAMESPACE } from '../shared/deployment/metrics.ts';
import { messageFor, type SharedAlarm, TROUBLES } from '../shared/deployment/troubles.ts';
import { watchesOf } from '../shared/follow/watches.ts';
import { metricOf } from './metrics.ts';
import type { Functions } from './mirror-function.ts';
import type { Parts } from './parts.ts';

export interface AlarmSpec {
  readonly meaning: string;
  readonly metric: IMetric;
  /** The alarm fires at or above this. @default 1 */
  readonly threshold?: number;
  /** How many periods must show it, each of five minutes. @default 1 */
  readonly periods?: number;
  /** How many periods it looks back over for those. @default `periods` */
  readonly within?: number;
  /** It fires below the threshold instead, and when the metric stops coming. @default false */
  readonly whenSilent?: boolean;
}

/** Each key is also the heading of an entry in docs/tasks/runbook.md. */
type AlarmSpecs = Record<string, AlarmSpec>;

/** A metric reaches CloudWatch a little late, perhaps after its period has been judged. */
const TIMING: Readonly<Record<SharedAlarm, Pick<AlarmSpec, 'periods' | 'within'>>> = {
  Failure: { within: 2 },
  Stalled: { periods: 3, within: 4 },
};
/** Lambda stamps its metrics with an invocation's start, which for a timeout is three more periods back. */
const SINCE_START = { within: 5 };
/** How Lambda's own log line ends for an invocation that it killed, or that could not start. */
const KILLED = ['Status: timeout', 'Status: error'];

export function alarmSpecs(parts: Parts, functions: Functions): AlarmSpecs {
  const { config } = parts;
  return {
    ...(config.stack.monitoring === 'full' ? byCause(parts, functions) : shared(parts, functions)),
    // The watcher reports the silence of the others.
    NotWatching: {
      meaning: 'The watcher has not run for 15 minutes, so tags are not followed and other alarms may stay quiet.',
      metric: named(functions, 'watch').metricInvocations(),
      periods: 3,
      whenSilent: true,
    },
    ...(watchesOf(config).length > 0 && {
      SigningWait: {
        meaning: 'An RPM in a watched tag has waited too long for its signature.',
        metric: metricOf(parts, 'SigningWaitSeconds'),
        threshold: config.watch.signingAlarmMinutes * 60,
        within: 2,
      },
    }),
  };
}

/** These count log lines. So each reads one metric for all the functions, which costs nothing until there is one. */
function shared({ name }: Parts, functions: Functions): AlarmSpecs {
  function spec(alarm: SharedAlarm, meaning: string, otherTerms: string[] = []): AlarmSpec {
    const metricName = `${name}/${alarm}`;
    for (const lambda of Object.values(functions)) {
      new MetricFilter(lambda, alarm, {
        logGroup: lambda.logGroup,
        filterPattern: FilterPattern.anyTerm(messageFor(alarm), ...otherTerms),
        metricNamespace: METRIC_NAMESPACE,
        metricName,
      });
    }
    const metric = new Metric({ namespace: METRIC_NAMESPACE, metricName, statistic: 'Sum' });
    return { meaning, metric, ...TIMING[alarm] };
  }
  return {
    Failure: spec('Failure', 'A run or a function failed, or a file is damaged. The logs name the cause.', KILLED),
    Stalled: spec('Stalled', 'Polling, the gateway, the sweep or a run is stuck. The logs name the cause.'),
  };
}

function byCause(parts: Parts, functions: Functions): AlarmSpecs {
  const reported = Object.entries(TROUBLES).map(([cause, { meaning, metric, alarm }]) => [
    cause,
    { meaning, metric: metricOf(parts, metric), ...TIMING[alarm] },
  ]);
  return {
    ...Object.fromEntries(reported),
    SweepFailed: {
      meaning: 'The sweep failed, so cleanup has stopped.',
      metric: named(functions, 'sweep').metricErrors(),
      ...SINCE_START,
    },
    FunctionErrors: {
      meaning: 'A function crashed, timed out or ran out of memory.',
      metric: across('SUM', functions, (lambda) => lambda.metricErrors()),
      ...SINCE_START,
    },
    FunctionThrottles: {
      meaning: "The account's Lambda concurrency has been used up for 15 minutes.",
      metric: across('SUM', functions, (lambda) => lambda.metricThrottles()),
      ...TIMING.Stalled,
    },
    QueueBacklog: {
      meaning: 'A job has waited for six hours.',
      metric: across('MAX', parts.queues, (queue) => queue.metricApproximateAgeOfOldestMessage()),
      threshold: Duration.hours(6).toSeconds(),
      within: 2,
    },
  };
}

function named(functions: Functions, name: string): Lambda {
  const lambda = functions[name];
  if (!lambda) throw new Error(`The stack has no ${name} function.`);
  return lambda;
}

/** One alarm can combine up to 10 metrics. */
function across<T>(combine: 'SUM' | 'MAX', things: Readonly<Record<string, T>>, metric: (thing: T) => Metric): IMetric {
  const usingMetrics = Object.fromEntries(Object.entries(things).map(([name, thing]) => [`of_${name}`, metric(thing)]));
  return new MathExpression({ expression: `${combine}([${Object.keys(usingMetrics).join(', ')}])`, usingMetrics });
}
