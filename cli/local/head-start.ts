// A table's host takes as long to start as a command's code takes to load, so the two are done side by side.
import { HostFinder } from './table-host-finder.ts';
import { isMirror } from './table-protocol.ts';

const unclaimed = new Map<string, HostFinder>();

/** Only for a mirror that exists, so that a command which turns out to be wrong has made nothing. */
export function giveHeadStart(dir: string): void {
  if (!isMirror(dir)) return;
  const hosts = new HostFinder(dir);
  unclaimed.set(dir, hosts);
  // Whoever claims it gets the error.
  hosts.endpoint().catch(() => undefined);
}

/** The caller closes it. */
export function claimHostFinder(dir: string): HostFinder {
  const hosts = unclaimed.get(dir) ?? new HostFinder(dir);
  unclaimed.delete(dir);
  return hosts;
}

export async function closeUnclaimed(): Promise<void> {
  for (const hosts of unclaimed.values()) await hosts.close();
}
