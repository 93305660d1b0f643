import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { TROUBLES } from '../../shared/deployment/troubles.ts';
import { synth } from './synth.ts';

const stack = { runbookUrl: 'https://wiki.test/runbook', alarmEmails: ['releng@koji.test'] };
const synthesized = {};
/** Shared by the tests of this file. */
function monitored(monitoring: string): ReturnType<typeof synth> {
  const config = { tags: [{ name: 'f44' }], watch: { signingAlarmMinutes: 10 }, stack: { ...stack, monitoring } };
  synthesized[monitoring] ??= synth(config);
  return synthesized[monitoring];
}

test('each alarm goes to the topic and links to its own entry in the runbook, which has each cause too', () => {
  const anchors = ['basic', 'full'].map(monitored).flatMap(({ all, entries }) => {
    const [topic] = entries('AWS::SNS::Topic').find(([id]) => id.startsWith('MirrorAlarms'));
    return all('AWS::CloudWatch::Alarm').map((alarm) => {
      expect(alarm.AlarmActions).toEqual([{ Ref: topic }]);
      return /https:\/\/wiki\.test\/runbook#(\w+)$/.exec(alarm.AlarmDescription)[1];
    });
  });
  const headings = [...readFileSync('docs/tasks/runbook.md', 'utf8').matchAll(/^### (\w+)$/gm)].map(([, name]) => name);
  expect(new Set(anchors)).toEqual(new Set(headings.map((heading) => heading.toLowerCase())));
  expect(headings).toEqual(expect.arrayContaining(Object.keys(TROUBLES)));
});

test('CloudWatch may publish to the topic, which mails the configured addresses', () => {
  const { all, named } = monitored('basic');
  expect(named('MirrorAlarmsTopicPolicy').PolicyDocument.Statement).toContainEqual(
    expect.objectContaining({ Effect: 'Allow', Principal: { Service: 'cloudwatch.amazonaws.com' } }),
  );
  const mailed = all('AWS::SNS::Subscription').filter(({ Protocol }) => Protocol === 'email');
  expect(mailed).toMatchObject([
    { Endpoint: 'releng@koji.test', TopicArn: { Ref: expect.stringMatching(/^MirrorAlarms/) } },
  ]);
});

test.each(['basic', 'full'])(
  'with %s monitoring, a silent watcher and a long wait for a signature are seen',
  (level) => {
    const { named, entries } = monitored(level);
    const [watch] = entries('AWS::Lambda::Function').find(([id]) => id.startsWith('MirrorWatch'));
    expect(named('MirrorAlarmsNotWatching')).toMatchObject({
      MetricName: 'Invocations',
      Dimensions: [{ Name: 'FunctionName', Value: { Ref: watch } }],
      ComparisonOperator: 'LessThanThreshold',
      Threshold: 1,
      TreatMissingData: 'breaching',
    });
    expect(named('MirrorAlarmsSigningWait')).toMatchObject({ Threshold: 600, Statistic: 'Maximum' });
  },
);

test("each shared alarm reads what is counted in every function's log", () => {
  const { all, named } = monitored('basic');
  const logs = all('AWS::Lambda::Function').map(({ LoggingConfig }) => LoggingConfig.LogGroup);
  for (const { Namespace, MetricName, Dimensions } of ['Failure', 'Stalled'].map((id) => named(`MirrorAlarms${id}`))) {
    const filters = all('AWS::Logs::MetricFilter').filter(
      ({ MetricTransformations: [made] }) => made.MetricNamespace === Namespace && made.MetricName === MetricName,
    );
    expect(new Set(filters.map(({ LogGroupName }) => LogGroupName))).toEqual(new Set(logs));
    expect(Dimensions).toBeUndefined();
  }
});

test.each(['basic', 'full'])('with %s monitoring, no alarm has stopped looking when a late report comes', (level) => {
  const { entries, template } = monitored(level);
  const DELIVERY_SECONDS = 180;
  const watching = entries('AWS::CloudWatch::Alarm').filter(
    ([, { Properties }]) => Properties.TreatMissingData !== 'breaching',
  );
  expect(watching.length).toBeGreaterThan(2);
  for (const [id, { Properties: alarm }] of watching) {
    const read = alarm.Metrics?.flatMap(({ MetricStat }) => MetricStat ?? []) ?? [
      { Metric: alarm, Period: alarm.Period },
    ];
    for (const { Metric, Period } of read) {
      // Lambda stamps the error of an invocation with its start, and reports it at its end.
      const lambda = Metric.MetricName === 'Errors' && template.Resources[Metric.Dimensions[0].Value.Ref];
      const lateSeconds = DELIVERY_SECONDS + (lambda ? lambda.Properties.Timeout : 0);
      const spareSeconds = (alarm.EvaluationPeriods - (alarm.DatapointsToAlarm ?? alarm.EvaluationPeriods)) * Period;
      expect(spareSeconds, id).toBeGreaterThanOrEqual(lateSeconds);
    }
  }
});
