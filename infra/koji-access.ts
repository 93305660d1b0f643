import { Annotations, Fn } from 'aws-cdk-lib';
import { type ISecurityGroup, type IVpc, SecurityGroup, Subnet, type SubnetSelection, Vpc } from 'aws-cdk-lib/aws-ec2';
import type { FunctionProps } from 'aws-cdk-lib/aws-lambda';
import { type ISecret, Secret } from 'aws-cdk-lib/aws-secretsmanager';
import type { Construct } from 'constructs';
import type { Config } from '../shared/config/schema.ts';
import { filesLeftBehind } from '../shared/deployment/local-files.ts';
import { UsageError } from '../shared/runtime/errors.ts';

type Network = Pick<FunctionProps, 'vpc' | 'vpcSubnets' | 'securityGroups'>;

/** Those of the construct's props that say how Koji is reached. */
interface AccessProps {
  readonly kojiSecret?: ISecret;
  readonly vpc?: IVpc;
  readonly vpcSubnets?: SubnetSelection;
  readonly securityGroups?: readonly ISecurityGroup[];
}

/** What a function needs in order to talk to Koji. */
export interface KojiAccess {
  readonly secret: ISecret | undefined;
  readonly repoSecrets: readonly ISecret[];
  readonly network: Network | undefined;
}

export function kojiAccessOf(scope: Construct, config: Config, props: AccessProps): KojiAccess {
  const secret = props.kojiSecret ?? importSecret(scope, 'KojiSecret', config.stack.kojiSecret);
  const [problem] = filesLeftBehind(config, secret !== undefined);
  if (problem) throw new UsageError(problem.message);
  return { secret, repoSecrets: repoSecretsOf(scope, config), network: networkOf(scope, config.stack.vpc, props) };
}

function repoSecretsOf(scope: Construct, { repos }: Config): ISecret[] {
  return repos.flatMap((repo, at) => importSecret(scope, `RepoSecret${at}`, repo.secret) ?? []);
}

function importSecret(scope: Construct, label: string, id: string | undefined): ISecret | undefined {
  if (id === undefined) return undefined;
  return id.startsWith('arn:')
    ? Secret.fromSecretCompleteArn(scope, label, id)
    : Secret.fromSecretNameV2(scope, label, id);
}

function networkOf(scope: Construct, named: Config['stack']['vpc'], props: AccessProps): Network | undefined {
  const groupsIn = (vpc: IVpc, given = props.securityGroups): Network['securityGroups'] =>
    given?.length
      ? [...given]
      : [new SecurityGroup(scope, 'SecurityGroup', { vpc, description: 'koji-mirror functions that talk to Koji' })];
  if (props.vpc) return { vpc: props.vpc, vpcSubnets: props.vpcSubnets, securityGroups: groupsIn(props.vpc) };
  if (props.vpcSubnets || (props.securityGroups && !named)) {
    throw new UsageError('vpcSubnets and securityGroups have no effect without a VPC. Give the vpc prop too.');
  }
  if (!named) return undefined;

  // By attributes, since a lookup would need an account at synthesis.
  const vpc = Vpc.fromVpcAttributes(scope, 'Vpc', { vpcId: named.id, availabilityZones: [Fn.select(0, Fn.getAzs())] });
  const subnets = [...new Set(named.subnetIds)].map((id) => {
    const subnet = Subnet.fromSubnetId(scope, id, id);
    Annotations.of(subnet).acknowledgeWarning('@aws-cdk/aws-ec2:noSubnetRouteTableId', 'No route is added.');
    return subnet;
  });
  const groups = [...new Set(named.securityGroupIds)].map((id) =>
    SecurityGroup.fromSecurityGroupId(scope, id, id, { mutable: false }),
  );
  return { vpc, vpcSubnets: { subnets }, securityGroups: groupsIn(vpc, props.securityGroups ?? groups) };
}
