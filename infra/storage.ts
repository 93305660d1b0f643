import { Duration, RemovalPolicy } from 'aws-cdk-lib';
import { AttributeType, BillingMode, Table } from 'aws-cdk-lib/aws-dynamodb';
import { BlockPublicAccess, Bucket, BucketEncryption, ObjectOwnership } from 'aws-cdk-lib/aws-s3';
import type { Construct } from 'constructs';
import type { Config } from '../shared/config/schema.ts';
import { lifecycleRules } from '../shared/retention/lifecycle.ts';
import { IDLE_TAG } from '../shared/storage/object-store.ts';

export function createBucket(scope: Construct, config: Config): Bucket {
  const days = (count?: number): Duration | undefined => (count === undefined ? undefined : Duration.days(count));
  return new Bucket(scope, 'Bucket', {
    blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
    objectOwnership: ObjectOwnership.BUCKET_OWNER_ENFORCED,
    encryption: BucketEncryption.S3_MANAGED,
    enforceSSL: true,
    versioned: true,
    removalPolicy: RemovalPolicy.RETAIN,
    lifecycleRules: lifecycleRules(config.retention).map((rule) => ({
      id: rule.id,
      prefix: rule.prefix,
      tagFilters: rule.idle ? { [IDLE_TAG.Key]: IDLE_TAG.Value } : undefined,
      expiration: days(rule.expireDays),
      noncurrentVersionExpiration: days(rule.noncurrentDays),
      expiredObjectDeleteMarker: rule.expiredDeleteMarkers,
      abortIncompleteMultipartUploadAfter: days(rule.abortUploadsDays),
    })),
  });
}

export function createTable(scope: Construct): Table {
  return new Table(scope, 'Table', {
    partitionKey: { name: 'pk', type: AttributeType.STRING },
    sortKey: { name: 'sk', type: AttributeType.STRING },
    billingMode: BillingMode.PAY_PER_REQUEST,
    timeToLiveAttribute: 'ttl',
    pointInTimeRecoverySpecification: { pointInTimeRecoveryEnabled: true },
    removalPolicy: RemovalPolicy.RETAIN,
  });
}
