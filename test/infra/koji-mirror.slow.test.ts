import { existsSync, readFileSync } from 'node:fs';
import { CfnParameter, NestedStack } from 'aws-cdk-lib';
import { Vpc } from 'aws-cdk-lib/aws-ec2';
import { Secret } from 'aws-cdk-lib/aws-secretsmanager';
import { Construct } from 'constructs';
import { describe, expect, test } from 'vitest';
import { KojiMirror } from '../../infra/index.ts';
import { MAX_DELIVERIES } from '../../shared/runs/jobs.ts';
import { LEASE_MS } from '../../shared/storage/lease.ts';
import { nightly } from '../support/compose.ts';
import { TABLE_SCHEMA } from '../support/table-schema.ts';
import { byDefault, koji, newStack, synth, templateOf } from './synth.ts';

const statementsOf = (policy) => policy.PolicyDocument.Statement;
const actionsOf = (policy) => statementsOf(policy).flatMap(({ Action }) => Action);
const variablesOf = (lambda) => lambda.Environment.Variables;

/** The key patterns on which a policy allows an S3 action. */
function keysFor(policy, action) {
  const statements = statementsOf(policy).filter(({ Action }) => [Action].flat().includes(action));
  return statements.flatMap(({ Resource }) => Resource).map((arn) => arn['Fn::Join'][1][1].slice(1));
}

describe('storage', () => {
  test('the bucket and the table keep their logical IDs, since new ones would start an empty mirror', () => {
    const { Resources } = byDefault().template;
    const retained = { DeletionPolicy: 'Retain', UpdateReplacePolicy: 'Retain' };
    expect(Resources.MirrorBucket2EA7A1D4).toMatchObject({ Type: 'AWS::S3::Bucket', ...retained });
    expect(Resources.MirrorTable9C8673BC).toMatchObject({ Type: 'AWS::DynamoDB::Table', ...retained });
  });

  test('the bucket is private, encrypted, versioned and only for TLS', () => {
    const { named } = byDefault();
    const bucket = named('MirrorBucket');
    expect(Object.values(bucket.PublicAccessBlockConfiguration)).toEqual([true, true, true, true]);
    expect(JSON.stringify(bucket.BucketEncryption)).toContain('AES256');
    expect(bucket.VersioningConfiguration).toEqual({ Status: 'Enabled' });
    expect(statementsOf(named('MirrorBucketPolicy'))).toMatchObject([
      { Effect: 'Deny', Action: 's3:*', Condition: { Bool: { 'aws:SecureTransport': 'false' } } },
    ]);
  });

  test('only run scratch expires by age, and old versions last for graceDays', () => {
    const { Rules } = synth({ retention: { graceDays: 11 } }).named('MirrorBucket').LifecycleConfiguration;
    const byAge = Rules.filter((rule) => rule.ExpirationInDays && !rule.TagFilters);
    expect(byAge.map((rule) => [rule.Prefix, rule.ExpirationInDays])).toEqual([
      ['runs/staged/', 3],
      ['runs/assembled/', 1],
      ['runs/', 30],
    ]);
    const versions = Rules.filter((rule) => rule.NoncurrentVersionExpiration && !rule.Prefix);
    expect(versions).toMatchObject([{ NoncurrentVersionExpiration: { NoncurrentDays: 11 } }]);
    // S3 refuses these two beside a tag filter, and CDK does not notice.
    const tidying = Rules.filter((rule) => rule.AbortIncompleteMultipartUpload || rule.ExpiredObjectDeleteMarker);
    expect(tidying.map((rule) => rule.TagFilters)).toEqual([undefined, undefined]);
  });

  test('the table has the schema that local mode has, with TTL, recovery and deletion protection', () => {
    expect(byDefault().named('MirrorTable')).toEqual({
      ...TABLE_SCHEMA,
      TimeToLiveSpecification: { AttributeName: 'ttl', Enabled: true },
      PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true },
      DeletionProtectionEnabled: true,
    });
  });
});

describe('functions', () => {
  test('each has a role and an expiring log group of its own, and fits a new account', () => {
    const { all, template } = synth({ stack: { logDays: 90 } });
    const lambdas = all('AWS::Lambda::Function');
    expect(new Set(lambdas.map((lambda) => lambda.Role['Fn::GetAtt'][0])).size).toBe(lambdas.length);
    for (const lambda of lambdas) {
      expect(lambda).toMatchObject({ Runtime: 'nodejs24.x', Architectures: ['arm64'] });
      expect(lambda.ReservedConcurrentExecutions).toBeUndefined();
      expect(lambda.MemorySize).toBeLessThanOrEqual(3008);
      expect(template.Resources[lambda.LoggingConfig.LogGroup.Ref].Properties.RetentionInDays).toBe(90);
    }
  });

  test('each queue waits six timeouts, and jobs come one at a time and end in the dead letters', () => {
    const { all, named, template } = byDefault();
    for (const source of all('AWS::Lambda::EventSourceMapping')) {
      const queue = template.Resources[source.EventSourceArn['Fn::GetAtt'][0]].Properties;
      expect(source).toMatchObject({ FunctionResponseTypes: ['ReportBatchItemFailures'] });
      expect(queue.VisibilityTimeout).toBe(6 * template.Resources[source.FunctionName.Ref].Properties.Timeout);
    }
    for (const name of ['Plan', 'Fetch', 'Bulk', 'Compose'])
      expect(named(`Mirror${name}FunctionSource`).BatchSize).toBe(1);
    const deadLetterTargetArn = {
      'Fn::GetAtt': [variablesOf(named('MirrorReapFunction')).DEAD_LETTERS_URL.Ref, 'Arn'],
    };
    for (const queue of ['MirrorPlanQueue', 'MirrorFetchQueue', 'MirrorBulkQueue', 'MirrorComposeQueue']) {
      expect(named(queue).RedrivePolicy).toEqual({ deadLetterTargetArn, maxReceiveCount: MAX_DELIVERIES });
    }
    expect(named('MirrorReapSchedule').ScheduleExpression).toBe('rate(5 minutes)');
  });

  test('fetch may queue work for itself, and sweep may not', () => {
    const { named } = byDefault();
    expect(named('MirrorFetchFunction').RecursiveLoop).toBe('Allow');
    expect(named('MirrorSweepFunction').RecursiveLoop).toBeUndefined();
  });

  test('maxConnections becomes workers times connections', () => {
    const { named } = synth({ koji: { ...koji, maxConnections: 64 } });
    const shareOf = (name) => [
      named(`Mirror${name}FunctionSource`).ScalingConfig.MaximumConcurrency,
      variablesOf(named(`Mirror${name}Function`)).KOJI_CONNECTIONS,
    ];
    expect([shareOf('Plan'), shareOf('Fetch'), shareOf('Bulk')]).toEqual([
      [2, '1'],
      [2, '6'],
      [3, '11'],
    ]);
  });

  test('with too few connections for bulk workers, the planner is not told of their queue', () => {
    const { named, template } = synth({ koji: { ...koji, maxConnections: 8 } });
    expect(Object.keys(template.Resources).filter((id) => id.startsWith('MirrorBulkFunction'))).toEqual([]);
    expect(variablesOf(named('MirrorPlanFunction'))).not.toHaveProperty('BULK_QUEUE_URL');
    expect(variablesOf(byDefault().named('MirrorPlanFunction'))).toHaveProperty('BULK_QUEUE_URL');
  });

  test('a configuration too large for the environment travels with the code, without local paths', () => {
    const tags = Array.from({ length: 300 }, (_, index) => ({ name: `tag-${index}` }));
    const config = { koji: { ...koji, certFile: '/home/me/client.pem' }, tags, stack: { kojiSecret: 'koji' } };
    const { named, codeDirOf } = synth(config);
    const text = readFileSync(`${codeDirOf(named('MirrorFetchFunction'))}/config.json`, 'utf8');
    expect(JSON.parse(text).tags).toHaveLength(300);
    expect(text).not.toContain('/home/me');
    expect(existsSync(`${codeDirOf(named('MirrorFetchFunction'))}/index.mjs`)).toBe(true);
  });

  test('the code is deployed again when the configuration changes, and only then', () => {
    const codeOf = (config) => synth(config).named('MirrorPlanFunction').Code.S3Key;
    expect(codeOf({})).toBe(codeOf({}));
    expect(codeOf({ tags: [{ name: 'f44' }] })).not.toBe(codeOf({}));
  });
});

test('the watcher runs each minute within its lease, and hears only of its own runs and the configured source', () => {
  const { named, all } = synth({ watch: { eventBridge: { source: 'koji', bus: 'builds' } } });
  expect(named('MirrorWatchSchedule').ScheduleExpression).toBe('rate(1 minute)');
  expect(named('MirrorWatchFunction').Timeout * 1000).toBeLessThan(LEASE_MS);
  expect(named('MirrorKojiMessages')).toMatchObject({ EventBusName: 'builds', EventPattern: { source: ['koji'] } });
  expect(all('AWS::SNS::Subscription')).toMatchObject([{ Protocol: 'sqs', FilterPolicy: { kind: ['follow'] } }]);
});

test('anyone may invoke the gateway, but only through its URL, and it ends before its turn at Koji does', () => {
  const { all, named } = byDefault();
  expect(all('AWS::Lambda::Permission').filter(({ Principal }) => Principal === '*')).toMatchObject([
    { Action: 'lambda:InvokeFunctionUrl', FunctionUrlAuthType: 'NONE' },
    { Action: 'lambda:InvokeFunction', InvokedViaFunctionUrl: true },
  ]);
  expect(named('MirrorGatewayFunction').Timeout * 1000).toBeLessThan(LEASE_MS);
});

describe('permissions', () => {
  test('nobody may delete an object, and no action is a wildcard', () => {
    const { all } = byDefault();
    const actions = [...all('AWS::IAM::Policy'), ...all('AWS::IAM::ManagedPolicy')].flatMap(actionsOf);
    expect(actions).toContain('s3:PutObject');
    expect(actions.filter((action) => /^s3:Delete|\*/.test(action))).toEqual([]);
    expect(all('AWS::IAM::Role').flatMap((role) => role.ManagedPolicyArns ?? [])).toEqual([]);
  });

  test("only the sweep may tag an object for deletion, and nobody may change the bucket's rules or versioning", () => {
    const { all, named } = byDefault();
    const policies = [...all('AWS::IAM::Policy'), ...all('AWS::IAM::ManagedPolicy')];
    const taggers = policies.filter((policy) =>
      actionsOf(policy).some((action) => /^s3:(?!Get).*Tagging$/.test(action)),
    );
    expect(taggers).toEqual([named('MirrorSweepRoleDefaultPolicy')]);
    expect(policies.flatMap(actionsOf).filter((action) => /^s3:Put(?!Object)/.test(action))).toEqual([]);
  });

  test("of the workers and the operator, only fetch and bulk may write Koji's files", () => {
    const { named } = byDefault();
    const contentFor = (name) =>
      keysFor(named(name), 's3:PutObject').filter((key) => !/^(runs|index|composes)\//.test(key));
    for (const name of ['Fetch', 'Bulk'])
      expect(contentFor(`Mirror${name}RoleDefaultPolicy`).sort()).toEqual(['koji/*', 'repos/*', 'retained/*']);
    expect(contentFor('MirrorPlanRoleDefaultPolicy')).toEqual(['repos/*']);
    for (const name of ['Compose', 'Reap']) expect(contentFor(`Mirror${name}RoleDefaultPolicy`)).toEqual([]);
    expect(keysFor(named('MirrorOperatorPolicy'), 's3:PutObject')).toEqual(['runs/staged/uploads/*']);
  });

  test('whoever reads objects may list the bucket, so that a missing key is a 404', () => {
    const { all } = byDefault();
    const policies = [...all('AWS::IAM::Policy'), ...all('AWS::IAM::ManagedPolicy')];
    const readers = policies.filter((policy) => actionsOf(policy).includes('s3:GetObject'));
    expect(readers.length).toBeGreaterThan(2);
    for (const policy of readers) {
      expect(statementsOf(policy)).toContainEqual({
        Action: 's3:ListBucket',
        Effect: 'Allow',
        Resource: expect.anything(),
      });
    }
  });
});

describe('reaching Koji', () => {
  const vpc = { id: 'vpc-01234567', subnetIds: ['subnet-01234567', 'subnet-89abcdef'] };

  test('the configured secret and VPC go only to the functions that talk to Koji', () => {
    const { named } = synth({ stack: { kojiSecret: 'koji/tls', vpc: { ...vpc, securityGroupIds: ['sg-01234567'] } } });
    for (const name of ['Plan', 'Fetch']) {
      const lambda = named(`Mirror${name}Function`);
      expect(lambda.VpcConfig).toEqual({ SubnetIds: vpc.subnetIds, SecurityGroupIds: ['sg-01234567'] });
      expect(variablesOf(lambda).KOJI_SECRET_ID).toBe('koji/tls');
      expect(actionsOf(named(`Mirror${name}RoleDefaultPolicy`))).toEqual(
        expect.arrayContaining(['secretsmanager:GetSecretValue', 'ec2:CreateNetworkInterface']),
      );
    }
    expect(named('MirrorReapFunction').VpcConfig).toBeUndefined();
    expect(Object.keys(variablesOf(named('MirrorReapFunction'))).join()).not.toContain('KOJI');
    expect(actionsOf(named('MirrorReapRoleDefaultPolicy')).join()).not.toMatch(/secretsmanager|ec2/);
  });

  test('a function that has left its VPC can still have its interfaces deleted, by Lambda and not by its code', () => {
    const inVpc = synth({ stack: { vpc } }).entries('AWS::Lambda::Function');
    const roles = inVpc
      .filter(([, { Properties }]) => Properties.VpcConfig)
      .map(([id]) => id.replace(/Function\w+/, 'Role'));
    expect(roles).toHaveLength(5);
    const Action = ['ec2:DescribeNetworkInterfaces', 'ec2:DeleteNetworkInterface'];
    for (const role of roles) {
      const statements = statementsOf(byDefault().named(`${role}DefaultPolicy`));
      expect(statements.filter((statement) => String(statement.Action).includes('ec2:'))).toEqual([
        { Effect: 'Allow', Action, Resource: '*' },
        {
          Effect: 'Deny',
          Action,
          Resource: '*',
          Condition: { ArnLike: { 'lambda:SourceFunctionArn': expect.anything() } },
        },
      ]);
    }
  });

  test('the deployment page lists an endpoint for each service that the functions in the VPC may call', () => {
    const page = readFileSync('docs/tasks/deployment.md', 'utf8');
    const rows = [...page.matchAll(/^\| `com\.amazonaws\.REGION\.([\w-]+)` +\|[^|]+\| (.*?) +\|$/gm)];
    const called = (config) => {
      const { entries, named } = synth({ ...config, stack: { vpc } });
      const actions = entries('AWS::Lambda::Function')
        .filter(([, { Properties }]) => Properties.VpcConfig)
        .flatMap(([id]) => actionsOf(named(id.replace(/Function\w+/, 'RoleDefaultPolicy'))));
      // Lambda itself writes the logs and manages the interfaces, from outside the VPC.
      return new Set(actions.map((action) => action.split(':')[0]).filter((service) => !/^(logs|ec2)$/.test(service)));
    };
    const listed = (some) => new Set(some.map(([, service]) => service));
    expect(listed(rows.filter(([, , when]) => when === 'Always'))).toEqual(called({}));
    expect(listed(rows)).toEqual(called({ composes: [nightly({ signing: {} })] }));
  });

  test('a secret and a VPC of the same app can be given as props', () => {
    const { named } = synth({}, (stack) => ({ vpc: new Vpc(stack, 'Vpc'), kojiSecret: new Secret(stack, 'Tls') }));
    const lambda = named('MirrorFetchFunction');
    expect(lambda.VpcConfig.SubnetIds.map(({ Ref }) => Ref.slice(0, 10))).toEqual(['VpcPrivate', 'VpcPrivate']);
    expect(variablesOf(lambda).KOJI_SECRET_ID.Ref).toMatch(/^Tls/);
  });

  test.each([
    ['is a directory, which a stack cannot read', { url: '/srv/vendor' }],
    ['The certFile of the repository vendor is a file on this machine', { certFile: 'vendor.pem' }],
  ])('a repository is refused: %s', (words, settings) => {
    const repos = [{ name: 'vendor', url: 'https://vendor.test/os', arches: ['x86_64'], ...settings }];
    expect(() => synth({ repos })).toThrow(words);
  });

  test.each(['certFile', 'caFile'])('koji.%s without a secret is refused', (key) => {
    expect(() => synth({ koji: { ...koji, [key]: 'koji.pem' } })).toThrow(new RegExp(`koji.${key} .*stack.kojiSecret`));
  });

  test('subnets without a VPC are refused', () => {
    expect(() => synth({}, () => ({ vpcSubnets: {} }))).toThrow('no effect without a VPC');
  });

  test.each([
    ['valueAsString', (name) => ({ koji, tags: [{ name: `f${name}` }] }), 'config.tags[0].name'],
    ['valueAsNumber', (maxConnections) => ({ koji: { ...koji, maxConnections } }), 'config.koji.maxConnections'],
  ])('a token (%s) in the configuration is refused by its key', (form, configWith, key) => {
    const stack = newStack();
    const token = new CfnParameter(stack, 'Parameter', { type: 'Number' })[form];
    expect(() => new KojiMirror(stack, 'Mirror', { config: configWith(token) })).toThrow(`${key} is a CDK token`);
  });
});

describe('several mirrors', () => {
  test('one stack holds two, with their own outputs and metrics and no fixed names', () => {
    const stack = newStack();
    new KojiMirror(stack, 'Fedora', { config: { koji } });
    new KojiMirror(new Construct(stack, 'el-10'), 'Mirror', { config: { koji } });
    const { template, all } = templateOf(stack);
    expect(Object.keys(template.Outputs)).toEqual(expect.arrayContaining(['FedoraTableName', 'el10MirrorTableName']));
    expect(Object.values(template.Outputs).filter((output) => output.Export)).toEqual([]);
    const names = all('AWS::Lambda::Function').map((lambda) => variablesOf(lambda).MIRROR_NAME);
    expect([...new Set(names)]).toEqual(['test/Fedora', 'test/el10Mirror']);
    const fixedNames = Object.values(template.Resources)
      .flatMap(({ Properties = {} }) => Object.entries(Properties))
      // The names of an inline policy and of a metric need not be unique.
      .filter(
        ([key, value]) => key.endsWith('Name') && typeof value === 'string' && !/^(Policy|Metric)Name$/.test(key),
      );
    expect(fixedNames).toEqual([]);
  });

  test('a nested stack can hold one', () => {
    const stack = newStack();
    const nested = new NestedStack(stack, 'Nested');
    new KojiMirror(nested, 'Mirror', { config: { koji } });
    templateOf(stack);
    const { Outputs } = JSON.parse(readFileSync(`${stack.node.root.outdir}/${nested.templateFile}`, 'utf8'));
    expect(Outputs).toHaveProperty('MirrorPlanQueueUrl');
  });
});
