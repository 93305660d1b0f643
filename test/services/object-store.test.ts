import { randomUUID } from 'node:crypto';
import { S3Client } from '@aws-sdk/client-s3';
import { describe, inject, onTestFinished } from 'vitest';
import { s3Settings } from '../../shared/storage/aws-clients.ts';
import { S3Store } from '../../shared/storage/s3-store.ts';
import { objectStoreContract } from '../shared/storage/contract.ts';
import { createBucket } from './account/resources.ts';
import { testAccount } from './rehearsal.ts';
import { CEPH_CREDENTIALS } from './servers/ceph.ts';

function clientOf(endpoint: string, credentials) {
  const client = new S3Client({ ...s3Settings({ AWS_ENDPOINT_URL: endpoint }), endpoint, credentials });
  onTestFinished(() => client.destroy());
  return client;
}

describe('on Ceph, in a bucket without versions', () => {
  async function newStore() {
    const [client, name] = [clientOf(inject('services').s3, CEPH_CREDENTIALS), randomUUID()];
    await createBucket(client, { name, props: {} }, false);
    return new S3Store(client, name);
  }
  // Ceph answers a loser's first try with 500, and more rounds would use up the SDK's quota of retries.
  objectStoreContract(newStore, {
    conditions: true,
    multipartConditions: false,
    join: true,
    tags: true,
    raceRounds: 5,
  });
});

describe("on Ceph behind the rehearsal's proxy, in a versioned bucket", () => {
  async function newStore() {
    const Statement = [{ Effect: 'Allow', Action: 's3:*', Resource: '*' }];
    const Resources = {
      Bucket: { Type: 'AWS::S3::Bucket', Properties: { VersioningConfiguration: { Status: 'Enabled' } } },
      Operator: { Type: 'AWS::IAM::ManagedPolicy', Properties: { PolicyDocument: { Statement } } },
    };
    const template = { Resources, Outputs: { Bucket: { Value: { Ref: 'Bucket' } } } };
    const { endpoint, operator, outputs } = await testAccount({ stackName: 'store', template });
    return new S3Store(clientOf(endpoint, operator.credentials), outputs.Bucket);
  }
  objectStoreContract(newStore, { conditions: true, multipartConditions: true, join: true, tags: true });
});
