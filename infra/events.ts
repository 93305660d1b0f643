import { Duration } from 'aws-cdk-lib';
import { EventBus, Rule } from 'aws-cdk-lib/aws-events';
import { SqsQueue } from 'aws-cdk-lib/aws-events-targets';
import { Alias } from 'aws-cdk-lib/aws-kms';
import { SubscriptionFilter, Topic } from 'aws-cdk-lib/aws-sns';
import { SqsSubscription } from 'aws-cdk-lib/aws-sns-subscriptions';
import { Queue, QueueEncryption } from 'aws-cdk-lib/aws-sqs';
import type { Construct } from 'constructs';
import type { Config } from '../shared/config/schema.ts';

/** Shorter than the watcher's lease, so that two never look at once. */
export const WATCH_TIMEOUT = Duration.minutes(2);

export interface Events {
  /** Messages that prompt a look at the hub. */
  readonly eventsQueue: Queue;
  /** Runs and composes that have ended. */
  readonly announcements: Topic;
}

export function createEvents(scope: Construct, { watch }: Config): Events {
  // It has no dead letters: a bad message is counted and dropped, and polling makes up for a lost one.
  const eventsQueue = new Queue(scope, 'EventsQueue', {
    encryption: QueueEncryption.SQS_MANAGED,
    enforceSSL: true,
    visibilityTimeout: Duration.seconds(6 * WATCH_TIMEOUT.toSeconds()),
    retentionPeriod: Duration.days(1),
  });
  const announcements = new Topic(scope, 'Announcements', {
    enforceSSL: true,
    masterKey: Alias.fromAliasName(scope, 'SnsKey', 'alias/aws/sns'),
  });
  // The end of a tag's run wakes the watcher, which takes up whatever changed meanwhile.
  announcements.addSubscription(
    new SqsSubscription(eventsQueue, {
      rawMessageDelivery: true,
      filterPolicy: { kind: SubscriptionFilter.stringFilter({ allowlist: ['follow'] }) },
    }),
  );
  if (watch.eventBridge) {
    const { bus, source } = watch.eventBridge;
    new Rule(scope, 'KojiMessages', {
      eventBus: bus === undefined ? undefined : EventBus.fromEventBusName(scope, 'Bus', bus),
      eventPattern: { source: [source] },
      targets: [new SqsQueue(eventsQueue)],
    });
  }
  return { eventsQueue, announcements };
}
