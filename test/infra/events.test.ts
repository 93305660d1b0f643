import { expect, test } from 'vitest';
import { LEASE_MS } from '../../shared/storage/lease.ts';
import { synth } from './synth.ts';

test('the watcher runs each minute within its lease, and hears only of its own runs and the configured source', () => {
  const { named, all } = synth({ watch: { signingAlarmMinutes: 10, eventBridge: { source: 'koji', bus: 'builds' } } });
  expect(named('MirrorWatchSchedule').ScheduleExpression).toBe('rate(1 minute)');
  expect(named('MirrorWatchFunction').Timeout * 1000).toBeLessThan(LEASE_MS);
  expect(named('MirrorKojiMessages')).toMatchObject({ EventBusName: 'builds', EventPattern: { source: ['koji'] } });
  expect(all('AWS::SNS::Subscription')).toMatchObject([{ Protocol: 'sqs', FilterPolicy: { kind: ['follow'] } }]);
  expect(named('MirrorAlarmsSigningWait')).toMatchObject({ Threshold: 600, Statistic: 'Maximum' });
  expect(named('MirrorAlarmsNotWatching')).toMatchObject({ Statistic: 'Minimum', TreatMissingData: 'breaching' });
});
