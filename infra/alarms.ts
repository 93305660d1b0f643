import { Duration, Stack } from 'aws-cdk-lib';
import { Alarm, type IMetric, MathExpression, type Metric, TreatMissingData } from 'aws-cdk-lib/aws-cloudwatch';
import { SnsAction } from 'aws-cdk-lib/aws-cloudwatch-actions';
import { PolicyStatement, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import { Topic } from 'aws-cdk-lib/aws-sns';
import { EmailSubscription } from 'aws-cdk-lib/aws-sns-subscriptions';
import { Construct } from 'constructs';
import { metricOf } from './metrics.ts';
import type { Functions } from './mirror-function.ts';
import type { Parts } from './parts.ts';

interface AlarmSpec {
  readonly meaning: string;
  readonly metric: IMetric;
  /** The alarm fires at or above this. @default 1 */
  readonly threshold?: number;
  /** Periods in a row, each of five minutes unless the metric has its own. @default 1 */
  readonly periods?: number;
  /** Whether it also fires when the metric stops coming. @default false */
  readonly whenSilent?: boolean;
}

/** Each key is also the heading of an entry in docs/runbook.md. */
function alarmSpecs(parts: Parts, functions: Functions): Record<string, AlarmSpec> {
  const { sweep } = functions;
  if (!sweep) throw new Error('The stack has no sweep function.');
  return {
    RunFailed: { meaning: 'A run failed, so the mirror may lack files.', metric: metricOf(parts, 'RunsFailed') },
    Mismatch: { meaning: 'Koji sent a file that failed verification.', metric: metricOf(parts, 'Mismatches') },
    DamagedObject: {
      meaning: 'A stored object is missing or differs from its record.',
      metric: metricOf(parts, 'DamagedObjects'),
    },
    RegistrationFailed: {
      meaning: 'A finished compose could not be registered in Koji.',
      metric: metricOf(parts, 'RegistrationsFailed'),
    },
    UnreadableJob: { meaning: 'A message that is no job was dropped.', metric: metricOf(parts, 'UnreadableJobs') },
    SigningWait: {
      meaning: 'An RPM in a watched tag has waited too long for its signature.',
      metric: metricOf(parts, 'SigningWaitSeconds'),
      threshold: parts.config.watch.signingAlarmMinutes * 60,
    },
    NotWatching: {
      meaning: 'For 15 minutes the hub could not be polled, or the watcher has not run.',
      metric: metricOf(parts, 'PollErrors').with({ statistic: 'Minimum' }),
      periods: 3,
      whenSilent: true,
    },
    GatewayErrors: {
      meaning: 'The gateway has been answering with 502 or 503 for 10 minutes.',
      metric: metricOf(parts, 'GatewayErrors'),
      periods: 2,
    },
    SweepFailed: { meaning: 'The sweep failed, so cleanup has stopped.', metric: sweep.metricErrors() },
    SweepOverdue: {
      meaning: 'No sweep has finished for two days, or the sweep is not being called.',
      metric: metricOf(parts, 'SweepAgeSeconds').with({ period: Duration.hours(1) }),
      threshold: Duration.days(2).toSeconds(),
      whenSilent: true,
    },
    FunctionErrors: {
      meaning: 'A function crashed, timed out or ran out of memory.',
      metric: across('SUM', functions, (lambda) => lambda.metricErrors()),
    },
    FunctionThrottles: {
      meaning: "The account's Lambda concurrency has been used up for 15 minutes.",
      metric: across('SUM', functions, (lambda) => lambda.metricThrottles()),
      periods: 3,
    },
    QueueBacklog: {
      meaning: 'A job has waited for six hours.',
      metric: across('MAX', parts.queues, (queue) => queue.metricApproximateAgeOfOldestMessage()),
      threshold: Duration.hours(6).toSeconds(),
    },
    DeadLettersStuck: {
      meaning: 'Jobs were given up half an hour ago, and their runs have not been ended.',
      metric: parts.deadLetters.metricApproximateAgeOfOldestMessage(),
      threshold: Duration.minutes(30).toSeconds(),
    },
  };
}

export function createAlarms(parts: Parts, functions: Functions): { topic: Topic; alarms: Alarm[] } {
  const scope = new Construct(parts.scope, 'Alarms');
  const { alarmEmails, runbookUrl = 'docs/runbook.md' } = parts.config.stack;
  // Not encrypted: CloudWatch cannot publish under the key that AWS manages for SNS.
  const topic = new Topic(scope, 'Topic', { enforceSSL: true });
  // Enforcing TLS replaces the topic's default policy, which is what let CloudWatch in.
  topic.addToResourcePolicy(
    new PolicyStatement({
      sid: 'AllowAlarms',
      principals: [new ServicePrincipal('cloudwatch.amazonaws.com')],
      actions: ['sns:Publish'],
      resources: [topic.topicArn],
      conditions: { StringEquals: { 'aws:SourceAccount': Stack.of(scope).account } },
    }),
  );
  for (const address of alarmEmails) topic.addSubscription(new EmailSubscription(address));

  const alarms = Object.entries(alarmSpecs(parts, functions)).map(([id, spec]) => {
    const alarm = new Alarm(scope, id, {
      alarmDescription: `${parts.name}: ${spec.meaning}\n\nRunbook: ${runbookUrl}#${id.toLowerCase()}`,
      metric: spec.metric,
      threshold: spec.threshold ?? 1,
      evaluationPeriods: spec.periods ?? 1,
      treatMissingData: spec.whenSilent ? TreatMissingData.BREACHING : TreatMissingData.NOT_BREACHING,
    });
    alarm.addAlarmAction(new SnsAction(topic));
    return alarm;
  });
  return { topic, alarms };
}

/** One alarm can combine up to 10 metrics. */
function across<T>(combine: 'SUM' | 'MAX', things: Readonly<Record<string, T>>, metric: (thing: T) => Metric): IMetric {
  const usingMetrics = Object.fromEntries(Object.entries(things).map(([name, thing]) => [`of_${name}`, metric(thing)]));
  return new MathExpression({ expression: `${combine}([${Object.keys(usingMetrics).join(', ')}])`, usingMetrics });
}
