// The rehearsal is only as good as its stand-in for AWS, so this tries the stand-in on a template of its own.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DynamoDBClient, GetItemCommand, QueryCommand } from '@aws-sdk/client-dynamodb';
import * as s3 from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { expect, onTestFinished, test } from 'vitest';
import { tempDir } from '../support/cli.ts';
import { testAccount } from './rehearsal.ts';

const arn = (id: string) => ({ 'Fn::GetAtt': [id, 'Arn'] });
const under = (prefix: string) => ({ 'Fn::Join': ['/', [arn('Bucket'), `${prefix}/*`]] });
const allow = (Action, Resource, more = {}) => ({ Effect: 'Allow', Action, Resource, ...more });
const resource = (type: string, Properties = {}) => ({ Type: `AWS::${type}`, Properties });
const permit = (Action: string) =>
  resource('Lambda::Permission', { FunctionName: arn('Echo'), Principal: '*', Action });

const COMMANDS = { ...s3 };
const HANDLER = `export async function handler({ rawPath }) {
  if (rawPath === '/hang') await new Promise(() => {});
  const body = rawPath === '/huge' ? 'x'.repeat(7e6) : JSON.stringify({ rawPath, node: process.version, env: process.env });
  return { statusCode: 401, headers: { 'www-authenticate': 'Basic' }, body };
}`;

async function smallAccount(Statement: object[] = []) {
  const dir = tempDir();
  writeFileSync(join(dir, 'index.mjs'), HANDLER);
  const denyLocked = { Effect: 'Deny', Principal: '*', Action: 's3:PutObject', Resource: under('a/locked') };
  const Resources = {
    Bucket: resource('S3::Bucket', { VersioningConfiguration: { Status: 'Enabled' } }),
    BucketPolicy: resource('S3::BucketPolicy', {
      Bucket: { Ref: 'Bucket' },
      PolicyDocument: { Statement: [denyLocked] },
    }),
    Table: resource('DynamoDB::Table', {
      BillingMode: 'PAY_PER_REQUEST',
      KeySchema: [{ AttributeName: 'pk', KeyType: 'HASH' }],
      AttributeDefinitions: [{ AttributeName: 'pk', AttributeType: 'S' }],
    }),
    Token: resource('SecretsManager::Secret', {
      GenerateSecretString: { PasswordLength: 40, ExcludePunctuation: true },
    }),
    Operator: resource('IAM::ManagedPolicy', { PolicyDocument: { Statement } }),
    Role: resource('IAM::Role', {
      ManagedPolicyArns: ['arn:aws:iam::aws:policy/service-role/AWSLambdaBasicExecutionRole'],
    }),
    Echo: resource('Lambda::Function', {
      Runtime: 'nodejs24.x',
      Handler: 'index.handler',
      Code: {},
      Role: arn('Role'),
      Timeout: 2,
    }),
    Url: resource('Lambda::Url', { AuthType: 'NONE', TargetFunctionArn: arn('Echo') }),
    UrlPermission: permit('lambda:InvokeFunctionUrl'),
    InvokePermission: permit('lambda:InvokeFunction'),
  };
  const values = {
    Url: { 'Fn::GetAtt': ['Url', 'FunctionUrl'] },
    Bucket: { Ref: 'Bucket' },
    Table: { Ref: 'Table' },
    Token: { Ref: 'Token' },
  };
  const Outputs = Object.fromEntries(Object.entries(values).map(([key, Value]) => [key, { Value }]));
  const account = await testAccount(
    { stackName: 'small', template: { Resources, Outputs }, assetPath: () => dir },
    { expectsDenials: true },
  );
  const settings = { endpoint: account.endpoint, credentials: account.operator.credentials };
  const client = new s3.S3Client({ ...settings, forcePathStyle: true, requestChecksumCalculation: 'WHEN_REQUIRED' });
  const dynamodb = new DynamoDBClient(settings);
  for (const each of [client, dynamodb]) onTestFinished(() => each.destroy());
  const command = (name: string, Key?: string, more = {}) =>
    new COMMANDS[`${name}Command`]({ Bucket: account.outputs.Bucket, Key, ...more });
  /** "ok", the action that IAM refused, or the error's name. */
  const outcome = (request: Promise<unknown>) =>
    request.then(
      () => 'ok',
      (error) => account.calls.at(-1)?.denied?.action ?? error.name,
    );
  const attempt = (name: string, Key?: string, more = {}) => outcome(client.send(command(name, Key, more)));
  return { ...account, client, dynamodb, command, outcome, attempt };
}

test('asks IAM for each action that an S3 request needs, and heeds the bucket policy', async () => {
  const { attempt, client, command, outputs } = await smallAccount([
    allow('s3:PutObject', under('a')),
    allow('s3:GetObject', under('b')),
  ]);
  const Body = 'text';
  expect(await attempt('PutObject', 'a/1', { Body, IfNoneMatch: '*' })).toBe('ok');
  expect(await attempt('PutObject', 'b/1', { Body })).toBe('s3:PutObject');
  expect(await attempt('PutObject', 'a/locked/1', { Body })).toBe('s3:PutObject');
  expect(await attempt('PutObject', 'a/1', { Body, IfMatch: 'etag' })).toBe('s3:GetObject');
  expect(await attempt('PutObject', 'a/1', { Body, Tagging: 'idle=1' })).toBe('s3:PutObjectTagging');
  expect(await attempt('GetObject', 'b/missing')).toBe('s3:ListBucket');
  expect(await attempt('GetObject', 'b/1', { VersionId: 'v' })).toBe('s3:GetObjectVersion');
  expect(await attempt('PutObjectTagging', 'a/1', { VersionId: 'v', Tagging: { TagSet: [] } })).toBe(
    's3:PutObjectVersionTagging',
  );
  expect(await attempt('DeleteObjects', undefined, { Delete: { Objects: [{ Key: 'a/1', VersionId: 'v' }] } })).toBe(
    's3:DeleteObjectVersion',
  );
  const { UploadId } = await client.send(command('CreateMultipartUpload', 'a/2'));
  expect(await attempt('UploadPartCopy', 'a/2', { UploadId, PartNumber: 1, CopySource: `${outputs.Bucket}/a/1` })).toBe(
    's3:GetObject',
  );
});

test('holds a caller to the partitions that its policy names', async () => {
  const onlyRuns = { Condition: { 'ForAllValues:StringLike': { 'dynamodb:LeadingKeys': ['run'] } } };
  const { dynamodb, outcome, outputs } = await smallAccount([
    allow(['dynamodb:GetItem', 'dynamodb:Query'], arn('Table'), onlyRuns),
  ]);
  const TableName = outputs.Table;
  const get = (S: string) => outcome(dynamodb.send(new GetItemCommand({ TableName, Key: { pk: { S } } })));
  const query = (S: string) =>
    outcome(
      dynamodb.send(
        new QueryCommand({ TableName, KeyConditionExpression: 'pk = :v', ExpressionAttributeValues: { ':v': { S } } }),
      ),
    );
  expect([await get('run'), await get('root')]).toEqual(['ok', 'dynamodb:GetItem']);
  expect([await query('run'), await query('root')]).toEqual(['ok', 'dynamodb:Query']);
});

test('treats a request that it cannot map to IAM actions as a fault', async () => {
  const { attempt, faults } = await smallAccount([allow('s3:*', '*')]);
  expect(await attempt('GetObjectAcl', 'a/1')).toBe('RehearsalError');
  expect(faults.splice(0).map(String)).toEqual([expect.stringContaining('knows no IAM action for s3 GET')]);
});

test("honours a presigned URL only as it was signed, with its signer's rights, until it expires", async () => {
  const { attempt, client, command, advanceClock } = await smallAccount([
    allow('s3:PutObject', '*'),
    allow('s3:GetObject', under('a')),
  ]);
  for (const key of ['a/c++', 'b/1']) await attempt('PutObject', key, { Body: 'text' });
  const presign = (key: string) => getSignedUrl(client, command('GetObject', key), { expiresIn: 60 });
  const url = await presign('a/c++');
  expect(await (await fetch(url)).text()).toBe('text');
  expect((await fetch(url, { method: 'HEAD' })).status).toBe(403);
  expect((await fetch(url.replace('c%2B%2B', 'c++'))).status).toBe(403);
  expect((await fetch(await presign('b/1'))).status).toBe(403);
  advanceClock(61_000);
  expect((await fetch(url)).status).toBe(403);
});

test("runs a function behind its URL under Node 24, with Lambda's limits and none of this environment", async () => {
  const { outputs, lambda, secrets } = await smallAccount();
  const reply = await fetch(`${outputs.Url}c%2B+`);
  expect(reply.status).toBe(401);
  expect(reply.headers.has('www-authenticate')).toBe(false);
  expect(reply.headers.get('x-amzn-remapped-www-authenticate')).toBe('Basic');
  const { env, ...seen } = await reply.json();
  expect(seen).toEqual({ rawPath: '/c%2B+', node: expect.stringMatching(/^v24\./) });
  expect(Object.keys(env).filter((name) => !/^(AWS_|LAMBDA_|_HANDLER$|LANG$|TZ$)/.test(name))).toEqual([]);

  expect((await fetch(`${outputs.Url}huge`)).status).toBe(502);
  expect((await fetch(outputs.Url, { method: 'POST', body: Buffer.alloc(5e6) })).status).toBe(413);
  expect((await fetch(`${outputs.Url}hang`)).status).toBe(502);
  expect(lambda('echo').invocations.at(-1).error).toBe('Sandbox.Timedout');
  expect((await fetch(outputs.Url)).status).toBe(401);
  expect(secrets.get(outputs.Token)).toMatch(/^[A-Za-z0-9]{40}$/);
});
