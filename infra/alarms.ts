import { Stack } from 'aws-cdk-lib';
import { Alarm, ComparisonOperator, TreatMissingData } from 'aws-cdk-lib/aws-cloudwatch';
import { SnsAction } from 'aws-cdk-lib/aws-cloudwatch-actions';
import { PolicyStatement, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import { Topic } from 'aws-cdk-lib/aws-sns';
import { EmailSubscription } from 'aws-cdk-lib/aws-sns-subscriptions';
import { Construct } from 'constructs';
import { alarmSpecs } from './alarm-specs.ts';
import type { Functions } from './mirror-function.ts';
import type { Parts } from './parts.ts';

export function createAlarms(parts: Parts, functions: Functions): { topic: Topic; alarms: Alarm[] } {
  const scope = new Construct(parts.scope, 'Alarms');
  const { alarmEmails, runbookUrl = 'docs/tasks/runbook.md' } = parts.config.stack;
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
      comparisonOperator: spec.whenSilent ? ComparisonOperator.LESS_THAN_THRESHOLD : undefined,
      datapointsToAlarm: spec.periods ?? 1,
      evaluationPeriods: spec.within ?? spec.periods ?? 1,
      treatMissingData: spec.whenSilent ? TreatMissingData.BREACHING : TreatMissingData.NOT_BREACHING,
    });
    alarm.addAlarmAction(new SnsAction(topic));
    return alarm;
  });
  return { topic, alarms };
}
