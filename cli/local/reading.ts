// Opens a directory for a command that must leave every byte of it as it is.
import type { Config } from '../../shared/config/schema.ts';
import { RUN_KINDS } from '../../shared/jobs/kinds.ts';
import { claimForKoji, requireWholeTable } from '../../shared/mirror/identity.ts';
import { LOCAL_LIMITS, type Mirror } from '../../shared/mirror/mirror.ts';
import type { Worker } from '../../shared/runs/runner.ts';
import { UsageError } from '../../shared/runtime/errors.ts';
import { SILENT } from '../../shared/runtime/telemetry.ts';
import { DirectoryStore } from '../../shared/storage/directory-store.ts';
import { NO_LEASE } from '../../shared/storage/lease.ts';
import { OverlayStore } from '../../shared/storage/overlay-store.ts';
import { OverlayTable } from '../../shared/storage/overlay-table.ts';
import { requireUsable } from './directory.ts';
import { isMirror } from './layout.ts';
import { kojiClient, lastHubOf, sourcesFor } from './mirror.ts';
import { openTableToRead } from './table.ts';

/** A directory that is no mirror yet reads as an empty one. Whatever `use` writes stays in memory. */
export async function readingDirectory<T>(dir: string, use: (mirror: Mirror) => Promise<T>): Promise<T> {
  requireUsable(dir);
  const local = isMirror(dir) ? await openTableToRead(dir) : undefined;
  try {
    const table = new OverlayTable(local?.table);
    // There is no reason to wait for another command's leases, least of all for those of one that has died.
    for (const process of (await local?.table.processes()) ?? []) {
      for (const { pk, sk } of (await local?.table.itemsOf(process)) ?? [])
        await table.update({ pk: String(pk), sk: String(sk) }, { set: NO_LEASE });
    }
    const store = new OverlayStore(new DirectoryStore(dir));
    const mirror = { store, table, telemetry: SILENT, now: Date.now, limits: LOCAL_LIMITS };
    await requireWholeTable(mirror);
    return await use(mirror);
  } finally {
    await local?.close();
  }
}

/** The same, with all that planning needs. It refuses another Koji, as a real run does. */
export function planningIn<T>(dir: string, config: Config, use: (mirror: Worker) => Promise<T>): Promise<T> {
  return readingDirectory(dir, async (mirror) => {
    const refusal = await claimForKoji(mirror, config.koji, { record: false, lastHub: lastHubOf(dir) });
    if (refusal !== undefined) throw new UsageError(refusal);
    const koji = kojiClient(config.koji);
    const sources = sourcesFor(config, dir, mirror.now);
    try {
      return await use({ ...mirror, ...sources, koji, kinds: RUN_KINDS, queue: { send: async () => {} } });
    } finally {
      await koji.close();
      await sources.upstreams.close();
    }
  });
}
