import { Stack } from 'aws-cdk-lib';
import { ManagedPolicy, PolicyStatement } from 'aws-cdk-lib/aws-iam';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import type { ITopic } from 'aws-cdk-lib/aws-sns';
import { DEPENDENCIES_PATH } from '../shared/catalog/gathering.ts';
import { packageIndexKey } from '../shared/catalog/package-index-file.ts';
import { WARNINGS_PATH } from '../shared/catalog/warnings.ts';
import { answerKey } from '../shared/jobs/preview.ts';
import { PACK_PREFIX } from '../shared/mirror/header-packs.ts';
import { UPLOADS_PREFIX } from '../shared/mirror/uploads.ts';
import { lackingKey } from '../shared/sync/list-kind.ts';
import { statementsOf } from './grants.ts';
import type { Parts } from './parts.ts';

/** What `koji-mirror --stack` does: it starts runs and reads how they went. The functions do the work. */
export function createOperatorPolicy(parts: Parts, invoked: readonly IFunction[], alarms: ITopic): ManagedPolicy {
  return new ManagedPolicy(parts.scope, 'OperatorPolicy', {
    // Changing this text would replace the policy, which fails while it is attached.
    description: 'Use the koji-mirror command on one mirror',
    statements: [
      new PolicyStatement({ actions: ['cloudformation:DescribeStacks'], resources: [Stack.of(parts.scope).stackId] }),
      // So that the commands need no way in to the gateway, and can have CloudFront told of a token at once.
      new PolicyStatement({
        actions: ['lambda:InvokeFunction', 'lambda:InvokeFunctionUrl'],
        resources: invoked.map(({ functionArn }) => functionArn),
      }),
      // What doctor looks at.
      new PolicyStatement({
        actions: ['s3:GetBucketVersioning', 's3:GetLifecycleConfiguration'],
        resources: [parts.bucket.bucketArn],
      }),
      new PolicyStatement({
        actions: ['DescribeTable', 'DescribeTimeToLive', 'DescribeContinuousBackups'].map((name) => `dynamodb:${name}`),
        resources: [parts.table.tableArn],
      }),
      new PolicyStatement({ actions: ['sns:ListSubscriptionsByTopic'], resources: [alarms.topicArn] }),
      ...statementsOf(parts, {
        reads: [
          'runs/*/failures/',
          'index/lists/',
          packageIndexKey('*'),
          PACK_PREFIX,
          `composes/*/${DEPENDENCIES_PATH}`,
          `composes/*/${WARNINGS_PATH}`,
          'koji/*/metadata.json',
          lackingKey('*'),
          answerKey('*'),
          UPLOADS_PREFIX,
        ],
        // For sync --reuse. The fetch function verifies what it takes from here.
        writes: [UPLOADS_PREFIX],
        table: {
          GetItem: ['run', 'open-run', 'compose', 'latest', 'sweep', 'token'],
          Query: [
            'run',
            'open-run',
            'compose',
            'latest',
            'tag',
            'trigger',
            'root',
            'token',
            'repo',
            'snapshot',
            'externals',
          ],
          BatchGetItem: ['object#*'],
          Scan: 'any',
          UpdateItem: ['compose', 'sweep'],
          PutItem: ['run', 'open-run', 'token'],
          DeleteItem: ['token'],
        },
        sends: ['plan'],
        prompts: true,
      }),
    ],
  });
}
