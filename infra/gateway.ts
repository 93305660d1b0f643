import { Duration } from 'aws-cdk-lib';
import { type FunctionUrl, FunctionUrlAuthType, type Function as Lambda } from 'aws-cdk-lib/aws-lambda';
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import { contentsKey } from '../shared/catalog/contents.ts';
import { ASSEMBLED_PREFIX } from '../shared/catalog/own-files.ts';
import { reasonsKey } from '../shared/catalog/reasons.ts';
import { SNAPSHOT_LIST_ENDING } from '../shared/catalog/snapshots.ts';
import { PACK_PREFIX } from '../shared/mirror/header-packs.ts';
import { LEASE_MS } from '../shared/storage/lease.ts';
import { createFunction } from './mirror-function.ts';
import type { Parts } from './parts.ts';
import { createTokenSecret } from './token-secret.ts';

/** Where the objects are that clients are redirected to. */
export const SERVED_PREFIXES = ['koji/', 'retained/', 'repos/', 'composes/', ASSEMBLED_PREFIX];

export interface GatewayParts {
  readonly lambda: Lambda;
  readonly access: 'public' | 'iam' | 'none';
  readonly functionUrl: FunctionUrl | undefined;
  readonly token: ISecret;
  readonly eventsToken: ISecret;
}

export function createGateway(parts: Parts): GatewayParts {
  const token = createTokenSecret(parts.scope, 'GatewayToken', `${parts.name}: the token that opens the gateway`);
  const eventsToken = createTokenSecret(parts.scope, 'EventsToken', `${parts.name}: the token for POST /events`);
  const lambda = createFunction(parts, 'gateway', {
    description: 'serves Koji files and composes over HTTP, and fetches what is not stored yet',
    memoryMb: 1024,
    // Its turn at Koji is a lease that it does not renew.
    timeout: Duration.millis(LEASE_MS).minus(Duration.minutes(1)),
    kojiConnections: 1,
    readsRepos: true,
    secrets: { GATEWAY_SECRET_ID: token, EVENTS_SECRET_ID: eventsToken },
    prompts: true,
    sends: ['plan'],
    reads: [
      'koji/',
      'retained/',
      'repos/',
      'composes/',
      'index/composes/',
      `index/lists/*${SNAPSHOT_LIST_ENDING}`,
      // Changelogs, and the packages of a compose that has no index of them.
      PACK_PREFIX,
      contentsKey('*'),
      reasonsKey('*'),
      'runs/staged/',
      'runs/*/failures/',
      ASSEMBLED_PREFIX,
    ],
    readsVersions: SERVED_PREFIXES,
    writes: ['koji/', 'retained/', 'repos/', 'index/headers/', 'runs/staged/', ASSEMBLED_PREFIX],
    table: {
      GetItem: ['object#*', 'mirror', 'run', 'compose', 'latest', 'repo', 'snapshot', 'watcher', 'sweep'],
      BatchGetItem: ['object#*', 'latest', 'compose'],
      Query: [
        'compose',
        'compose-order',
        'latest',
        'token',
        'repo',
        'snapshot',
        'externals',
        'tag',
        'trigger',
        'refresh',
        'run',
        'open-run',
      ],
      UpdateItem: ['object#*', 'connection#*'],
      PutItem: ['run', 'open-run'],
    },
  });
  const { domain, gateway = domain ? 'iam' : 'public' } = parts.config.stack;
  // dnf and Pungi cannot sign for IAM, so at a public URL the handler checks the token itself.
  const authType = gateway === 'public' ? FunctionUrlAuthType.NONE : FunctionUrlAuthType.AWS_IAM;
  return {
    lambda,
    access: gateway,
    functionUrl: gateway === 'none' ? undefined : lambda.addFunctionUrl({ authType }),
    token,
    eventsToken,
  };
}
