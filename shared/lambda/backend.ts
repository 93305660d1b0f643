import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { S3Client } from '@aws-sdk/client-s3';
import { SQSClient } from '@aws-sdk/client-sqs';
import { type Backend, DEPLOYED_LIMITS } from '../mirror/mirror.ts';
import { SqsQueue } from '../runs/sqs-queue.ts';
import { clientSettings, s3Settings, sqsSettings } from '../storage/aws-clients.ts';
import { dynamoTable } from '../storage/dynamodb.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import { S3Store } from '../storage/s3-store.ts';
import { announcerOf } from './announcer.ts';
import { type Environment, environmentError, queueUrl } from './environment.ts';
import { LambdaTelemetry } from './telemetry.ts';

export interface LambdaBackend extends Backend {
  readonly env: Environment;
  readonly sqs: SQSClient;
  readonly telemetry: LambdaTelemetry;
}

const NO_BUCKET = new Proxy({} as ObjectStore, {
  get() {
    throw environmentError('BUCKET_NAME is not set');
  },
});

/** Make one as the module loads: its connections then last from one invocation to the next. */
export function openBackend(env: Environment): LambdaBackend {
  const sqs = new SQSClient(sqsSettings());
  return {
    env,
    sqs,
    store: env.BUCKET_NAME === undefined ? NO_BUCKET : new S3Store(new S3Client(s3Settings()), env.BUCKET_NAME),
    table: dynamoTable(new DynamoDBClient(clientSettings()), env.TABLE_NAME),
    queue: new SqsQueue(sqs, (queue) => queueUrl(env, queue)),
    telemetry: new LambdaTelemetry(env.MIRROR_NAME),
    announce: env.ANNOUNCEMENTS_TOPIC_ARN === undefined ? undefined : announcerOf(env.ANNOUNCEMENTS_TOPIC_ARN),
    now: Date.now,
    limits: DEPLOYED_LIMITS,
  };
}
