import { once } from 'node:events';
import { existsSync, renameSync, rmSync } from 'node:fs';
import { createServer, type IncomingMessage, request, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import dynalite from 'dynalite';
import { Level } from 'level';
import { TABLE_SCHEMA } from '../../shared/storage/table-schema.ts';
import { requestHeaders, TABLE_NAME } from './table-protocol.ts';

/** Dynalite reads twice for each item, and handing a read to a thread costs several times what the read does. */
export function readWithoutThreads(): void {
  const { get } = Level.prototype;
  Level.prototype.get = async function (this: Level, key: string, options: object = {}): Promise<unknown> {
    return this.status === 'open' ? this.getSync(key, options) : get.call(this, key, options);
  } as typeof get;
}

/** Opens the LevelDB at `path` as a DynamoDB server that is not listening. The caller must be its only user. */
export async function openDatabase(path: string): Promise<Server> {
  if (!existsSync(path)) {
    // Made aside and renamed, because dynalite can neither use nor delete a table that was left half made.
    rmSync(`${path}.new`, { recursive: true, force: true });
    const draft = dynalite({ path: `${path}.new`, createTableMs: 0 });
    await call(draft, 'CreateTable', TABLE_SCHEMA);
    await untilActive(draft);
    await closeDatabase(draft);
    renameSync(`${path}.new`, path);
  }
  const database = dynalite({ path });
  await untilActive(database);
  return database;
}

export async function closeDatabase(database: Server): Promise<void> {
  // Dynalite closes LevelDB only when it closes a server that was listening.
  await once(database.removeAllListeners('request').listen(0, '127.0.0.1'), 'listening');
  await new Promise((resolve) => database.close(resolve));
}

async function untilActive(database: Server): Promise<void> {
  for (let attempt = 0; ; attempt++) {
    const description = await call(database, 'DescribeTable', {});
    if (description.includes('"ACTIVE"')) return;
    if (!description.includes('"CREATING"') || attempt === 100) throw new Error(`It is damaged: ${description}`);
    await sleep(attempt);
  }
}

async function call(database: Server, action: string, input: object): Promise<string> {
  const front = createServer((incoming, response) => database.emit('request', incoming, response));
  await once(front.listen(0, '127.0.0.1'), 'listening');
  const { port } = front.address() as AddressInfo;
  const sent = request({ host: '127.0.0.1', port, method: 'POST', headers: requestHeaders(action), agent: false });
  sent.end(JSON.stringify({ TableName: TABLE_NAME, ...input }));
  const [reply] = (await once(sent, 'response')) as [IncomingMessage];
  front.close();
  return Buffer.concat(await reply.toArray()).toString();
}
