import type { IDistribution } from 'aws-cdk-lib/aws-cloudfront';
import type { ITable } from 'aws-cdk-lib/aws-dynamodb';
import type { ISecurityGroup, IVpc, SubnetSelection } from 'aws-cdk-lib/aws-ec2';
import type { IManagedPolicy } from 'aws-cdk-lib/aws-iam';
import type { IBucket } from 'aws-cdk-lib/aws-s3';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import type { ITopic } from 'aws-cdk-lib/aws-sns';
import type { IQueue } from 'aws-cdk-lib/aws-sqs';
import { Construct } from 'constructs';
import { UsageError } from '../shared/runtime/errors.ts';
import { createAlarms } from './alarms.ts';
import { resolveConfig } from './config.ts';
import { createDashboard } from './dashboard.ts';
import { createDistribution } from './distribution.ts';
import { createEdgeFunction } from './edge.ts';
import { createEvents } from './events.ts';
import { createFunctions } from './functions.ts';
import { createGateway } from './gateway.ts';
import { kojiAccessOf } from './koji-access.ts';
import { addOutputs, mirrorNameOf } from './names.ts';
import { createOperatorPolicy } from './operator.ts';
import type { Parts } from './parts.ts';
import { createPrivateApi } from './private-api.ts';
import { createQueues } from './queues.ts';
import { addSigning } from './signing.ts';
import { createBucket, createTable } from './storage.ts';

export interface KojiMirrorProps {
  /** The path of a koji-mirror.yaml, or the same keys as an object. Values must be known at synthesis. */
  readonly config: string | object;
  /**
   * Koji's CA and the client certificate, as JSON with any of `ca`, `cert` and `key`.
   * @default the one that `stack.kojiSecret` names, or none
   */
  readonly kojiSecret?: ISecret;
  /**
   * Where the functions that talk to Koji run. They must reach the AWS services in docs/tasks/deployment.md from it too.
   * @default the one that `stack.vpc` names, or none
   */
  readonly vpc?: IVpc;
  /** @default the private subnets of `vpc` */
  readonly vpcSubnets?: SubnetSelection;
  /** @default with a VPC, a new group that allows all outbound traffic */
  readonly securityGroups?: readonly ISecurityGroup[];
}

/** A verified mirror of Koji. Changing its ID or its place in the tree gives it a new, empty bucket and table. */
export class KojiMirror extends Construct {
  /** Koji's files are under `koji/`. Retained when the stack is deleted. */
  readonly bucket: IBucket;
  /** Retained when the stack is deleted. */
  readonly table: ITable;
  /** JSON whose `token` opens the gateway. */
  readonly gatewayToken: ISecret;
  /** Every alarm is sent here. */
  readonly alarmTopic: ITopic;
  /** A Koji message sent here prompts a look at the hub. */
  readonly eventsQueue: IQueue;
  /** Each run and compose is announced here when it ends. */
  readonly announcementsTopic: ITopic;
  /** Attach this to whoever runs `koji-mirror --stack`. */
  readonly operatorPolicy: IManagedPolicy;
  /** With `stack.domain`, what that name's DNS record must point to. */
  readonly distribution: IDistribution | undefined;
  readonly #gatewayUrl: string | undefined;

  constructor(scope: Construct, id: string, props: KojiMirrorProps) {
    super(scope, id);
    const config = resolveConfig(props.config);
    const parts: Parts = {
      scope: this,
      name: mirrorNameOf(this),
      config,
      koji: kojiAccessOf(this, config, props),
      bucket: createBucket(this, config),
      table: createTable(this, config),
      ...createQueues(this),
      ...createEvents(this, config),
    };
    const gateway = createGateway(parts);
    const front = createDistribution(parts, gateway);
    const edge = front && createEdgeFunction(parts, gateway, front);
    const privateUrl = createPrivateApi(parts, gateway.lambda);
    const functions = { ...createFunctions(parts), gateway: gateway.lambda, ...(edge && { edge }) };
    addSigning(parts, functions);
    const { topic, alarms } = createAlarms(parts, functions);
    const dashboard = config.stack.dashboard ? createDashboard(parts, functions, alarms) : undefined;

    this.bucket = parts.bucket;
    this.table = parts.table;
    // The first that a client can use with only a token. A public URL keeps its place, for those who rely on it.
    const publicUrl = gateway.access === 'public' ? gateway.functionUrl?.url : undefined;
    this.#gatewayUrl = publicUrl ?? front?.url ?? privateUrl ?? gateway.functionUrl?.url;
    this.distribution = front?.distribution;
    this.gatewayToken = gateway.token;
    this.alarmTopic = topic;
    this.eventsQueue = parts.eventsQueue;
    this.announcementsTopic = parts.announcements;
    this.operatorPolicy = createOperatorPolicy(parts, [gateway.lambda, edge ?? []].flat(), topic);
    addOutputs(this, {
      BucketName: parts.bucket.bucketName,
      TableName: parts.table.tableName,
      PlanQueueUrl: parts.queues.plan.queueUrl,
      EventsQueueUrl: parts.eventsQueue.queueUrl,
      AnnouncementsTopicArn: parts.announcements.topicArn,
      GatewayUrl: this.#gatewayUrl,
      FunctionUrl: gateway.functionUrl?.url,
      GatewayAccess: gateway.access,
      DomainUrl: front?.url,
      DistributionDomainName: front?.distribution.distributionDomainName,
      PrivateUrl: privateUrl,
      GatewayFunctionName: gateway.lambda.functionName,
      EdgeFunctionName: edge?.functionName,
      GatewayTokenArn: gateway.token.secretArn,
      EventsTokenArn: gateway.eventsToken.secretArn,
      OperatorPolicyArn: this.operatorPolicy.managedPolicyArn,
      AlarmTopicArn: topic.topicArn,
      // A command that needs newer functions than an old stack has looks for this first.
      StackRevision: '3',
      DashboardName: dashboard?.dashboardName,
    });
  }

  /** Ends in a slash. Add `koji` for the topurl. Throws if the gateway has no address. */
  get gatewayUrl(): string {
    if (this.#gatewayUrl !== undefined) return this.#gatewayUrl;
    throw new UsageError('The gateway has no URL, since stack.gateway is none and there is no stack.privateAccess.');
  }
}
