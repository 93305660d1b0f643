// What the process that hosts a directory's table, and the commands that use it, have to agree on.
import { existsSync } from 'node:fs';
import { join } from 'node:path';

export const TABLE_NAME = 'koji-mirror';

/** The token keeps out other users of the machine, and tells this directory's host from a stranger on its old port. */
export interface Endpoint {
  readonly port: number;
  readonly token: string;
}

export const TOKEN_HEADER = 'x-koji-mirror-token';

/** The status with which a host says: not me, or not any longer. Nothing was done. */
export const MISDIRECTED = 421;

/** The exit status of a host that found another one already there. */
export const ALREADY_HOSTED = 3;

/** Dynalite checks only a signature's form. */
export function requestHeaders(action: string): Record<string, string> {
  return {
    'content-type': 'application/x-amz-json-1.0',
    'x-amz-target': `DynamoDB_20120810.${action}`,
    'x-amz-date': '-',
    authorization: 'AWS4-HMAC-SHA256 Credential=local, SignedHeaders=host, Signature=none',
  };
}

export function databaseFolder(dir: string): string {
  return join(dir, 'table', 'data');
}

export function isMirror(dir: string): boolean {
  return existsSync(databaseFolder(dir));
}

export function endpointFile(dir: string): string {
  return join(dir, 'table', 'endpoint.json');
}
