import { existsSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import type { RepoConfig } from '../../shared/config/repos.ts';
import type { Config } from '../../shared/config/schema.ts';
import { readSmallFile } from '../../shared/config/text.ts';
import { giveUp, queueOf, work } from '../../shared/jobs/dispatch.ts';
import { RUN_KINDS } from '../../shared/jobs/kinds.ts';
import { KojiClient } from '../../shared/koji/client.ts';
import { RefusedKoji } from '../../shared/koji/refused-client.ts';
import { mountedVolume, type Volume } from '../../shared/koji/volume.ts';
import { claimForKoji, KOJI_KEY, requireWholeTable } from '../../shared/mirror/identity.ts';
import { LOCAL_LIMITS } from '../../shared/mirror/mirror.ts';
import { type Credentials, Upstreams } from '../../shared/mirror/upstreams.ts';
import { PoolQueue } from '../../shared/runs/pool-queue.ts';
import type { Worker } from '../../shared/runs/runner.ts';
import { messageOf, UsageError } from '../../shared/runtime/errors.ts';
import { Slots } from '../../shared/runtime/slots.ts';
import type { Telemetry } from '../../shared/runtime/telemetry.ts';
import { DirectoryStore } from '../../shared/storage/directory-store.ts';
import type { SqliteTable } from '../../shared/storage/sqlite-table.ts';
import { fileSigner } from '../signing-key.ts';
import { keepClearingAfterDead } from './dead-processes.ts';
import { prepareDirectory, remember, remembered } from './directory.ts';
import { lanesOf } from './lanes.ts';
import { layoutOf } from './layout.ts';
import { OwnRuns } from './own-runs.ts';
import { isAlive, listProcesses } from './processes.ts';
import type { TableOptions } from './table.ts';
import { openLocalTable } from './table.ts';

export interface LocalMirror extends Worker {
  readonly store: DirectoryStore;
  readonly table: SqliteTable;
  readonly upstreams: Upstreams;
  /** Why it cannot be written to, if it cannot. */
  readonly readOnly: string | undefined;
  /** Why a run's failure could not be recorded, as on a full disk. Its record then goes on saying that it runs. */
  stuck?: unknown;
  /** Stops the work under way, gives its leases back and fails its runs. The table and the store stay open. */
  stop(): Promise<void>;
  close(): Promise<void>;
}

export interface Opening extends TableOptions, Partial<Pick<Worker, 'now' | 'limits' | 'koji' | 'copies'>> {
  /** Whether later commands that are given no settings get these. @default true */
  readonly remember?: boolean;
  /** Whether the command does one run at a time, which may then have every connection. @default false */
  readonly oneRun?: boolean;
}

/** A mirror in a directory, whose workers run in this process. */
export async function openLocalMirror(
  dir: string,
  config: Config,
  telemetry: Telemetry,
  { remember: keepSettings = true, oneRun = false, spendReserve, anew, ...overrides }: Opening = {},
): Promise<LocalMirror> {
  const koji = overrides.koji ?? kojiClient(config.koji);
  prepareDirectory(dir);
  const local = await openLocalTable(dir, { spendReserve, anew });
  const { table, readOnly } = local;
  const inLane = lanesOf(oneRun);
  const queue: PoolQueue = new PoolQueue({
    queueOf,
    work: (job, signal) => work(inLane(mirror, queueOf(job)), job, signal),
    giveUp: (job, error) =>
      giveUp(mirror, job, error).catch((cause: unknown) => {
        mirror.stuck = cause;
        throw cause;
      }),
  });
  const own = new OwnRuns(() => mirror);
  const stop = async (): Promise<void> => {
    await queue.close();
    await own.abandon();
  };
  let stopClearing: (() => Promise<void>) | undefined;
  const mirror: LocalMirror = {
    ...sourcesFor(config, dir, () => mirror.now()),
    koji,
    batchTurn: new Slots(1),
    store: new DirectoryStore(dir, table.process),
    table,
    readOnly,
    queue: {
      send: (jobs, delaySeconds) => {
        own.note(jobs);
        return queue.send(jobs, delaySeconds);
      },
    },
    queueIsPrivate: true,
    kinds: RUN_KINDS,
    announce: async ({ id }) => own.ended(id),
    telemetry,
    now: Date.now,
    limits: LOCAL_LIMITS,
    ...overrides,
    stop,
    close: async () => {
      await stopClearing?.();
      await stop();
      await koji.close();
      await mirror.upstreams.close();
      await local.close();
    },
  };
  try {
    if (!anew) await requireWholeTable(mirror);
    if (readOnly) return mirror;
    const refusal = await claimForKoji(mirror, config.koji, {
      record: keepSettings,
      lastHub: lastHubOf(dir),
      inUse: listProcesses(dir).some((other) => other !== table.process && isAlive(dir, other)),
    });
    if (refusal !== undefined && keepSettings) throw new UsageError(refusal);
    if (refusal !== undefined) Object.assign(mirror, { koji: new RefusedKoji(config.koji, refusal) });
    stopClearing = await keepClearingAfterDead(mirror, dir);
    if (keepSettings || (refusal === undefined && !existsSync(layoutOf(dir).settings))) remember(dir, config);
    return mirror;
  } catch (error) {
    await mirror.close();
    throw error;
  }
}

/** What a worker on this machine reads, beside Koji. */
export function sourcesFor(
  config: Config,
  dir: string,
  now: () => number,
): Pick<LocalMirror, 'config' | 'upstreams' | 'connections' | 'topdir' | 'signerOf'> {
  const connections = config.koji.maxConnections;
  return {
    config,
    upstreams: new Upstreams(config, { connections, credentialsOf, env: () => process.env }),
    connections,
    topdir: topdirOf(config.koji, dir),
    signerOf: (name) => fileSigner(config, name, now()),
  };
}

/** A mirror's own `koji/` can be mounted as a topdir, and must not be where its repairs come from. */
function topdirOf({ topdir }: Config['koji'], dir: string): Volume | undefined {
  if (topdir === undefined) return undefined;
  const isOwn = [topdir, dir].every(existsSync) && realpathSync(topdir) === join(realpathSync(dir), 'koji');
  return isOwn ? undefined : mountedVolume(topdir);
}

/** A directory in format 1 has its hub only among its settings. */
export function lastHubOf(dir: string): string | undefined {
  return existsSync(join(dir, KOJI_KEY)) ? undefined : remembered(dir)?.koji.hub;
}

export function kojiClient(koji: Config['koji']): KojiClient {
  const read = (key: 'caFile' | 'certFile' | 'keyFile'): string | undefined => {
    const file = koji[key];
    try {
      return file === undefined ? undefined : readSmallFile(file).toString();
    } catch (error) {
      throw new UsageError(`koji.${key} cannot be read: ${messageOf(error)}`);
    }
  };
  const cert = read('certFile');
  return new KojiClient({ ...koji, ca: read('caFile'), cert, key: read('keyFile') ?? cert });
}

async function credentialsOf({ caFile, certFile, keyFile, queryFile }: RepoConfig): Promise<Credentials> {
  const [ca, cert, key, query] = [caFile, certFile, keyFile, queryFile].map(
    (file) => file && readSmallFile(file).toString(),
  );
  return { ca, cert, key, query };
}
