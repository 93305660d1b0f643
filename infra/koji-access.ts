import { Annotations, Fn } from 'aws-cdk-lib';
import { type IVpc, SecurityGroup, Subnet, Vpc } from 'aws-cdk-lib/aws-ec2';
import type { FunctionProps } from 'aws-cdk-lib/aws-lambda';
import { type ISecret, Secret } from 'aws-cdk-lib/aws-secretsmanager';
import type { Construct } from 'constructs';
import type { Config } from '../shared/config/schema.ts';
import { UsageError } from '../shared/errors.ts';
import type { KojiMirrorProps } from './koji-mirror.ts';

type Network = Pick<FunctionProps, 'vpc' | 'vpcSubnets' | 'securityGroups'>;

/** What a function needs in order to talk to Koji. */
export interface KojiAccess {
  readonly secret: ISecret | undefined;
  readonly network: Network | undefined;
}

export function kojiAccessOf(scope: Construct, config: Config, props: KojiMirrorProps): KojiAccess {
  const secret = props.kojiSecret ?? importSecret(scope, config.stack.kojiSecret);
  const localFile = (['certFile', 'keyFile', 'caFile'] as const).find((key) => config.koji[key] !== undefined);
  if (localFile && !secret) {
    throw new UsageError(
      `koji.${localFile} is a file on this machine, and is never deployed. Put its content in a Secrets Manager ` +
        'secret and name that in stack.kojiSecret, as docs/deployment.md shows.',
    );
  }
  return { secret, network: networkOf(scope, config.stack.vpc, props) };
}

function importSecret(scope: Construct, id: string | undefined): ISecret | undefined {
  if (id === undefined) return undefined;
  return id.startsWith('arn:')
    ? Secret.fromSecretCompleteArn(scope, 'KojiSecret', id)
    : Secret.fromSecretNameV2(scope, 'KojiSecret', id);
}

function networkOf(scope: Construct, named: Config['stack']['vpc'], props: KojiMirrorProps): Network | undefined {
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
