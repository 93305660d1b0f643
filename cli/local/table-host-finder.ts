import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { packagePath } from '../../shared/package-root.ts';
import { ALREADY_HOSTED, type Endpoint, endpointFile, TOKEN_HEADER } from './table-protocol.ts';

const FIND_MS = 60_000;
const PING_MS = 10_000;

/** Finds the process that hosts a directory's table, and starts one when there is none. */
export class HostFinder {
  readonly #dir: string;
  #found: Promise<Endpoint> | undefined;
  /** More than one when a host of ours was slow to answer, and another stood against it. */
  readonly #children = new Set<ChildProcess>();

  constructor(dir: string) {
    this.#dir = dir;
  }

  endpoint(): Promise<Endpoint> {
    this.#found ??= this.#find();
    return this.#found;
  }

  /** Takes the promise that led nowhere, so that many requests failing at once cause one search. */
  forget(stale: Promise<Endpoint>): void {
    if (this.#found === stale) this.#found = undefined;
  }

  /** Stops the host if it is ours. The other commands then elect a new one. */
  async close(): Promise<void> {
    await this.#found?.catch(() => undefined);
    for (const child of this.#children) {
      child.stdin?.end();
      await once(child, 'exit');
    }
  }

  async #find(): Promise<Endpoint> {
    const giveUpAtMs = Date.now() + FIND_MS;
    for (let round = 0; Date.now() < giveUpAtMs; round++) {
      const endpoint = readEndpoint(this.#dir);
      if (endpoint && (await answers(endpoint).catch(() => false))) return endpoint;
      // After losing an election, give the winner time to start before standing again.
      if (round % 10 === 0) await this.#stand();
      else await sleep(50);
    }
    throw new Error(
      `Another process has locked ${this.#dir}/table and does not answer. A local mirror can be shared only by ` +
        'commands on one machine, whose users may write to it.',
    );
  }

  async #stand(): Promise<void> {
    // The host makes no TLS connection, and Node reads extra certificates as it starts.
    const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
    const child = spawn(process.execPath, [packagePath('dist/cli/table-host.js'), this.#dir], { detached: true, env });
    this.#children.add(child);
    const forget = (): void => void this.#children.delete(child);
    child.once('exit', forget).once('error', forget);
    let stderr = '';
    child.stdin.on('error', () => {});
    child.stderr.on('data', (text) => {
      stderr = `${stderr}${text}`.slice(-4000);
    });
    await Promise.race([once(child.stdout, 'data'), once(child, 'close')]);
    if (child.exitCode === null || child.exitCode === ALREADY_HOSTED) return;
    const cause = stderr.trim().split('\n').at(-1);
    throw new Error(
      `The table in ${this.#dir}/table cannot be opened: ${cause}. It needs write access and free space, even to be read.`,
    );
  }
}

/** Checked by hand, because the host is started before any schema has loaded. */
function readEndpoint(dir: string): Endpoint | undefined {
  try {
    const { port, token } = JSON.parse(readFileSync(endpointFile(dir), 'utf8'));
    return typeof port === 'number' && typeof token === 'string' ? { port, token } : undefined;
  } catch {
    return undefined;
  }
}

function answers({ port, token }: Endpoint): Promise<boolean> {
  return new Promise((resolve) => {
    const signal = AbortSignal.timeout(PING_MS);
    request({ host: '127.0.0.1', port, method: 'HEAD', headers: { [TOKEN_HEADER]: token }, agent: false, signal })
      .on('response', (response) => resolve(response.resume().statusCode === 204))
      .on('error', () => resolve(false))
      .end();
  });
}
