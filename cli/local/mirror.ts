import { readFileSync } from 'node:fs';
import type { Config } from '../../shared/config/schema.ts';
import { messageOf, UsageError } from '../../shared/errors.ts';
import { KojiClient } from '../../shared/koji/client.ts';
import { LOCAL_LIMITS, type Mirror } from '../../shared/mirror/mirror.ts';
import { giveUp } from '../../shared/runs/dead-letters.ts';
import { PoolQueue } from '../../shared/runs/pool-queue.ts';
import { work } from '../../shared/runs/work.ts';
import { Slots } from '../../shared/slots.ts';
import { DirectoryStore } from '../../shared/storage/directory-store.ts';
import type { Telemetry } from '../../shared/telemetry.ts';
import { prepareDirectory } from './directory.ts';
import { claimHostFinder } from './head-start.ts';
import { OwnRuns } from './own-runs.ts';
import { openLocalTable } from './table.ts';

export interface LocalMirror extends Mirror {
  /** Stops the work under way, gives its leases back and fails its runs. The table and the store stay open. */
  stop(): Promise<void>;
  close(): Promise<void>;
}

interface Opening extends Partial<Pick<Mirror, 'now' | 'limits' | 'koji'>> {
  /** Whether later commands that are given no settings get these. @default true */
  readonly remember?: boolean;
}

/** A mirror in a directory, whose workers run in this process. */
export async function openLocalMirror(
  dir: string,
  config: Config,
  telemetry: Telemetry,
  { remember = true, ...overrides }: Opening = {},
): Promise<LocalMirror> {
  const koji = overrides.koji ?? kojiClient(config.koji);
  prepareDirectory(dir, config, remember);
  const hosts = claimHostFinder(dir);
  await hosts.endpoint();
  const local = openLocalTable(hosts);
  const queue: PoolQueue = new PoolQueue({
    work: (job, signal) => work(mirror, job, signal),
    giveUp: (job, error) => giveUp(mirror, job, error),
  });
  const own = new OwnRuns(() => mirror);
  const stop = async (): Promise<void> => {
    await queue.close();
    await own.abandon();
  };
  const mirror: LocalMirror = {
    config,
    koji,
    connections: config.koji.maxConnections,
    batchTurn: new Slots(1),
    store: new DirectoryStore(dir),
    table: local.table,
    queue: {
      send: (jobs, delaySeconds) => {
        own.note(jobs);
        return queue.send(jobs, delaySeconds);
      },
    },
    announce: async ({ id }) => own.ended(id),
    telemetry,
    now: Date.now,
    limits: LOCAL_LIMITS,
    ...overrides,
    stop,
    close: async () => {
      await stop();
      await koji.close();
      await local.close();
      await hosts.close();
    },
  };
  return mirror;
}

export function kojiClient(koji: Config['koji']): KojiClient {
  const read = (key: 'caFile' | 'certFile' | 'keyFile'): string | undefined => {
    const file = koji[key];
    try {
      return file === undefined ? undefined : readFileSync(file, 'utf8');
    } catch (error) {
      throw new UsageError(`koji.${key} cannot be read: ${messageOf(error)}`);
    }
  };
  const cert = read('certFile');
  return new KojiClient({ ...koji, ca: read('caFile'), cert, key: read('keyFile') ?? cert });
}
