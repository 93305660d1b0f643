import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { clientSettings } from '../../shared/storage/aws-clients.ts';
import { Table } from '../../shared/storage/table.ts';
import type { HostFinder } from './table-host-finder.ts';
import { MISDIRECTED, TABLE_NAME, TOKEN_HEADER } from './table-protocol.ts';

/** Commands that end one after another can each take the host with them. */
const HOST_CHANGES = 20;

/** A local mirror's table. Requests follow it from one host to the next. */
export function openLocalTable(hosts: HostFinder): { table: Table; close(): void } {
  const client = new DynamoDBClient({
    ...clientSettings(60_000),
    maxAttempts: 1,
    endpoint: 'http://127.0.0.1',
    region: 'local',
    credentials: { accessKeyId: 'local', secretAccessKey: 'local' },
    // Set here, so that the user's AWS settings have no say in local mode.
    useFipsEndpoint: false,
    useDualstackEndpoint: false,
    defaultsMode: 'standard',
    accountIdEndpointMode: 'disabled',
  });
  client.middlewareStack.add(
    (next) => async (args) => {
      const request = args.request as { port?: number; headers: Record<string, string> };
      for (let change = 1; ; change++) {
        const found = hosts.endpoint();
        try {
          const { port, token } = await found;
          request.port = port;
          request.headers[TOKEN_HEADER] = token;
        } catch (error) {
          hosts.forget(found);
          throw error;
        }
        try {
          const result = await next(args);
          const { statusCode } = result.response as { statusCode: number };
          if (statusCode !== MISDIRECTED || change === HOST_CHANGES) return result;
        } catch (error) {
          if (change === HOST_CHANGES) throw error;
        }
        hosts.forget(found);
      }
    },
    { step: 'deserialize', priority: 'low' },
  );
  return { table: new Table(client, TABLE_NAME), close: () => client.destroy() };
}
