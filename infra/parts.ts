import type { ITable } from 'aws-cdk-lib/aws-dynamodb';
import type { IBucket } from 'aws-cdk-lib/aws-s3';
import type { Construct } from 'constructs';
import type { Config } from '../shared/config/schema.ts';
import type { Events } from './events.ts';
import type { KojiAccess } from './koji-access.ts';
import type { Queues } from './queues.ts';

/** What the functions, policies and alarms of one mirror are built around. */
export interface Parts extends Queues, Events {
  readonly scope: Construct;
  /** Unique in the account and region. */
  readonly name: string;
  readonly config: Config;
  readonly koji: KojiAccess;
  readonly bucket: IBucket;
  readonly table: ITable;
}
