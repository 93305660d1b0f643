// Hosts a local mirror's table on loopback until the command that started it ends. It is a process of its own so
// that a command which is busy, or suspended from its terminal, does not hold up the others that use the directory.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Level } from 'level';
import { errorCode, messageOf } from '../shared/errors.ts';
import {
  ALREADY_HOSTED,
  databaseFolder,
  type Endpoint,
  endpointFile,
  MISDIRECTED,
  TOKEN_HEADER,
} from './local/table-protocol.ts';

const DRAIN_MS = 5_000;

// The command that started this process shows the last line to its user.
process.on('uncaughtException', (error) => {
  process.stderr.write(`${messageOf(error.cause ?? error)}\n`);
  process.exit(1);
});

const [dir = '.'] = process.argv.slice(2);
const parentGone = once(process.stdin.resume(), 'end');

// The election. The kernel frees LevelDB's lock when its holder ends, however that happens.
mkdirSync(join(dir, 'table'), { recursive: true });
const election = new Level(join(dir, 'table', 'lock'));
await election.open().catch((error: Error) => {
  if (errorCode(error.cause) === 'LEVEL_LOCKED') process.exit(ALREADY_HOSTED);
  throw error;
});

const { closeDatabase, openDatabase, readWithoutThreads } = await import('./local/database.ts');
readWithoutThreads();
const database = await openDatabase(databaseFolder(dir));
const token = randomUUID();
let accepting = true;
let underWay = 0;
const server = createServer({ keepAliveTimeout: 0 }, (incoming, response) => {
  if (!accepting || incoming.headers[TOKEN_HEADER] !== token) return void response.writeHead(MISDIRECTED).end();
  if (incoming.method === 'HEAD') return void response.writeHead(204).end();
  underWay++;
  response.once('close', () => underWay--);
  database.emit('request', incoming, response);
});
await once(server.listen(0, '127.0.0.1'), 'listening');
const endpoint: Endpoint = { port: (server.address() as AddressInfo).port, token };

writeFileSync(`${endpointFile(dir)}.new`, JSON.stringify(endpoint), { mode: 0o660 });
renameSync(`${endpointFile(dir)}.new`, endpointFile(dir));
process.stdout.on('error', () => {}).write('ready\n');

await parentGone;
accepting = false;
rmSync(endpointFile(dir), { force: true });
for (let waitedMs = 0; underWay > 0 && waitedMs < DRAIN_MS; waitedMs += 5) await sleep(5);
await closeDatabase(database);
await election.close();
process.exit(0);
