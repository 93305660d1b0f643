import { Annotations, Fn } from 'aws-cdk-lib';
import { type ISecurityGroup, type IVpc, SecurityGroup, Subnet, type SubnetSelection, Vpc } from 'aws-cdk-lib/aws-ec2';
import type { FunctionProps } from 'aws-cdk-lib/aws-lambda';
import { type ISecret, Secret } from 'aws-cdk-lib/aws-secretsmanager';
import type { Construct } from 'constructs';
import { addressesOf, isDirectory, REPO_FILE_KEYS } from '../shared/config/repos.ts';
import type { Config } from '../shared/config/schema.ts';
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
  const localFile = (['certFile', 'keyFile', 'caFile'] as const).find((key) => config.koji[key] !== undefined);
  if (localFile && !secret) {
    throw new UsageError(
      `koji.${localFile} is a file on this machine, and is never deployed. Put its content in a Secrets Manager ` +
        'secret and name that in stack.kojiSecret, as docs/tasks/deployment.md shows.',
    );
  }
  return { secret, repoSecrets: repoSecretsOf(scope, config), network: networkOf(scope, config.stack.vpc, props) };
}

function repoSecretsOf(scope: Construct, { repos }: Config): ISecret[] {
  return repos.flatMap((repo, at) => {
    if (addressesOf(repo, '').some(isDirectory))
      throw new UsageError(`The repository ${repo.name} is a directory, which a stack cannot read. Give it a URL.`);
    const localFile = REPO_FILE_KEYS.find((key) => repo[key] !== undefined);
    if (localFile && repo.secret === undefined) {
      throw new UsageError(
        `The ${localFile} of the repository ${repo.name} is a file on this machine, and is never deployed. Put its ` +
          'content in a Secrets Manager secret and name that in its secret, as docs/tasks/repositories.md shows.',
      );
    }
    return importSecret(scope, `RepoSecret${at}`, repo.secret) ?? [];
  });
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
