import { CloudFormationClient, DescribeStacksCommand } from '@aws-sdk/client-cloudformation';
import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { S3Client } from '@aws-sdk/client-s3';
import { SQSClient } from '@aws-sdk/client-sqs';
import { UsageError } from '../shared/errors.ts';
import { DEPLOYED_LIMITS } from '../shared/mirror/mirror.ts';
import { SqsQueue } from '../shared/runs/sqs-queue.ts';
import { clientSettings, s3Settings } from '../shared/storage/aws-clients.ts';
import { S3Store } from '../shared/storage/s3-store.ts';
import { Table } from '../shared/storage/table.ts';
import { SILENT } from '../shared/telemetry.ts';
import type { Target } from './target.ts';

/** A deployed mirror, found by its stack's outputs. */
export async function openStack(name: string): Promise<Target> {
  const cloudFormation = new CloudFormationClient(clientSettings());
  const { Stacks } = await cloudFormation.send(new DescribeStacksCommand({ StackName: name }));
  const output = (key: string): string => {
    const value = Stacks?.[0]?.Outputs?.find(({ OutputKey }) => OutputKey === key)?.OutputValue;
    if (value === undefined) throw new UsageError(`Stack ${name} has no output ${key}. Is it a koji-mirror?`);
    return value;
  };
  const [s3, dynamo, sqs] = [
    new S3Client(s3Settings()),
    new DynamoDBClient(clientSettings()),
    new SQSClient(clientSettings()),
  ];
  return {
    store: new S3Store(s3, output('BucketName')),
    table: new Table(dynamo, output('TableName')),
    queue: new SqsQueue(sqs, () => output('PlanQueueUrl')),
    telemetry: SILENT,
    now: Date.now,
    limits: DEPLOYED_LIMITS,
    close: async () => {
      for (const client of [cloudFormation, s3, dynamo, sqs]) client.destroy();
    },
  };
}
