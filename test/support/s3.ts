import { randomUUID } from 'node:crypto';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { buildApp } from 'fauxqs';
import { onTestFinished } from 'vitest';
import { s3Settings } from '../../shared/storage/aws-clients.ts';
import { S3Store } from '../../shared/storage/s3-store.ts';

/** The URL of an S3 and SQS stand-in that lasts for one test. */
export async function fauxqsEndpoint(): Promise<string> {
  const app = buildApp({ logger: false });
  const endpoint = await app.listen({ host: '127.0.0.1', port: 0 });
  onTestFinished(() => {
    app.server.closeAllConnections();
    return app.close();
  });
  return endpoint;
}

/** A store on a new bucket, whose client has the settings that the functions use. */
export async function newS3Store(endpoint: string): Promise<S3Store> {
  const s3 = new S3Client({ ...s3Settings({ AWS_ENDPOINT_URL: endpoint }), endpoint });
  onTestFinished(() => s3.destroy());
  const Bucket = `test-${randomUUID()}`;
  await s3.send(new CreateBucketCommand({ Bucket }));
  return new S3Store(s3, Bucket);
}
