import { setTimeout as sleep } from 'node:timers/promises';

const FIRST_MS = 250;
const LONGEST_MS = 30_000;

/** Waits longer after each failure in a row, or until the signal. */
export async function backOff(failures: number, signal: AbortSignal): Promise<void> {
  const ceilingMs = Math.min(LONGEST_MS, FIRST_MS * 2 ** (failures - 1));
  await sleep((ceilingMs * (1 + Math.random())) / 2, undefined, { signal }).catch(() => undefined);
}
