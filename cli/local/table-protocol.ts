// What the process that hosts a directory's table, and the commands that use it, have to agree on.
import { join } from 'node:path';
import { z } from 'zod';

export const TABLE_NAME = 'koji-mirror';

/** The token keeps out other users of the machine, and tells this directory's host from a stranger on its old port. */
export const Endpoint = z.object({ port: z.number(), token: z.string() });
export type Endpoint = z.infer<typeof Endpoint>;

export const TOKEN_HEADER = 'x-koji-mirror-token';

/** The status with which a host says: not me, or not any longer. Nothing was done. */
export const MISDIRECTED = 421;

/** The exit status of a host that found another one already there. */
export const ALREADY_HOSTED = 3;

export function endpointFile(dir: string): string {
  return join(dir, 'table', 'endpoint.json');
}
