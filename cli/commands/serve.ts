import { hostname } from 'node:os';
import { isLoopback } from '../../shared/gateway/access.ts';
import { keepCounting } from '../../shared/retention/count.ts';
import { UsageError } from '../../shared/runtime/errors.ts';
import { interrupted, untilAborted } from '../interrupt.ts';
import { type LocalMirror, openLocalMirror } from '../local/mirror.ts';
import { startServer } from '../local/server.ts';
import { keepWatching } from '../local/watcher.ts';
import { TERMINAL_LOG } from '../log.ts';
import { type CommonOptions, loadConfig } from '../options.ts';
import { printNote, printResult } from '../output.ts';
import { policyOf } from '../retention.ts';
import { parseHost } from '../server/address.ts';
import { Counters } from '../server/counters.ts';
import { guardsOf } from '../server/guards.ts';
import { Health } from '../server/health.ts';
import { monitoringOf } from '../server/monitoring.ts';
import { checkWatching, describeWatching } from './watch.ts';

const HOSTED_GRACE_SECONDS = 30;
const LONGEST_GRACE_SECONDS = 86_400;

export interface ServeOptions extends CommonOptions {
  readonly host?: string;
  readonly port: number;
  readonly watch?: boolean;
  readonly interval: number;
  readonly grace?: number;
}

export async function serve(options: ServeOptions): Promise<boolean> {
  const { local: dir, port, watch = false, interval } = options;
  if (!dir) {
    throw new UsageError('serve needs --local DIR. A stack has a gateway of its own, whose URL is among its outputs.');
  }
  const host = options.host === undefined ? undefined : parseHost(options.host);
  const { grace = host ? HOSTED_GRACE_SECONDS : 0 } = options;
  if (port > 65_535) throw new UsageError('--port must be at most 65535.');
  if (grace > LONGEST_GRACE_SECONDS) throw new UsageError(`--grace must be at most ${LONGEST_GRACE_SECONDS} seconds.`);
  const config = loadConfig(options);
  if (watch) checkWatching(config, options);

  const signal = interrupted();
  const counters = new Counters();
  const mirror = await openLocalMirror(dir, config, { ...TERMINAL_LOG, measure: counters.measure });
  try {
    const policy = policyOf(options);
    const readOnly = mirror.readOnly !== undefined;
    const health = new Health(mirror, watch);
    const hosted = host ? { host, ...(await guardsOf(mirror, dir, process.env)) } : undefined;
    const monitoring = monitoringOf(mirror, dir, health, counters);
    const server = await startServer(mirror, port, { readOnly }, { hosted, monitoring });
    announce(mirror, server.url, options);
    const background = readOnly
      ? []
      : [
          keepCounting(mirror, policy, signal),
          watch && keepWatching(mirror, interval * 1000, signal, () => health.beat()),
        ];
    await untilAborted(signal);
    await server.drain(grace * 1000);
    await Promise.all([server.close(), ...background]);
  } finally {
    await mirror.close();
  }
  return true;
}

function announce({ config, readOnly }: LocalMirror, bound: string, options: ServeOptions): void {
  if (readOnly) printNote(`Only what is stored will be served, and nothing fetched: ${readOnly}`);
  if (options.watch) printNote(readOnly ? 'Nothing will be watched.' : describeWatching(config, options.interval));
  const { url: front, publicRead, publicFetch } = config.gateway;
  if (options.host !== undefined) {
    const anyone = `Anyone may read what is stored${publicFetch ? ', and cause fetches from Koji' : ''}.`;
    printNote(publicRead ? `${anyone} The status needs a token.` : 'Clients need a token.');
    if (!isLoopback(new URL(bound).hostname) && !/^https:/i.test(front ?? '')) {
      printNote('This is plain HTTP, so tokens cross the network unencrypted. See docs/tasks/server.md for TLS.');
    }
  }
  // No client can use the address that stands for all of them.
  const url = bound.replace(/\/\/(0\.0\.0\.0|\[::\]):/, `//${hostname()}:`);
  const topurl = `${(options.host !== undefined && front) || url}/koji`;
  printResult(options.json, { url, topurl }, [
    `Serving ${options.local} at ${url}/`,
    `Use ${topurl} as Koji's topurl.`,
  ]);
}
