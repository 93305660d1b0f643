import type { Check } from '../koji/files.ts';
import { putObject } from '../storage/object-store.ts';
import { type Download, receive, type Transfer, underLease, verifierFor } from './download.ts';
import { kojiKey, type Staged } from './records.ts';
import { checkSize, type Verified } from './verifier.ts';

export function newStaging(check: Check, chunkBytes: number): Staged {
  return { check: JSON.stringify(check), chunkBytes, writers: [], complete: false, rebuilt: false };
}

export function isStagedFor(staged: Staged, check: Check): boolean {
  return staged.check === JSON.stringify(check);
}

/** Whether the chunks are unfinished although they hold all the bytes that the hub lists. */
export function overruns(staged: Staged, sizeBytes: number): boolean {
  return !staged.complete && chunkKeys(staged).length * staged.chunkBytes >= sizeBytes;
}

/**
 * Downloads a file that may outlast this worker. Its bytes are saved as chunks, and the record says how far they
 * reach. A hash cannot be carried from one worker to the next, so the last worker reads all chunks back to verify
 * them, and then has the store join them.
 */
export async function downloadStaged(transfer: Transfer, check: Check, earlier: Staged | undefined): Promise<Download> {
  const { mirror, file, lease } = transfer;
  const fresh = newStaging(check, mirror.limits.chunkBytes);
  let staged = earlier && isStagedFor(earlier, check) ? earlier : fresh;
  for (;;) {
    if (!staged.complete) {
      staged = await stageRest(transfer, staged);
    }
    const verified = await verifyChunks(transfer, check, staged);
    if (verified) {
      const draft = await mirror.store.join(kojiKey(file.path), chunkKeys(staged));
      return { draft, verified, rebuilt: staged.rebuilt };
    }
    // The chunks of a download that was left for days have expired.
    staged = fresh;
    await lease.renew({ staged });
  }
}

/** A chunk's key names its writer, so a holder that lost the lease cannot overwrite one that counts. */
function chunkKey(owner: string, index: number): string {
  return `runs/staged/${owner}/${index}`;
}

function chunkKeys({ writers }: Staged): string[] {
  return writers.flatMap(({ owner, count }) => Array.from({ length: count }, (_, index) => chunkKey(owner, index)));
}

async function stageRest(transfer: Transfer, earlier: Staged): Promise<Staged> {
  const { mirror, file, lease } = transfer;
  let staged = earlier;
  let rebuilt = earlier.rebuilt;
  const offset = chunkKeys(earlier).length * earlier.chunkBytes;
  const source = receive(transfer, offset, () => {
    rebuilt = true;
  });
  try {
    let next = await source.next();
    let sizeBytes = offset;
    // One piece is always read ahead, so the last chunk is known to be the last when it is recorded.
    async function* chunk(): AsyncGenerator<Buffer> {
      for (let room = earlier.chunkBytes; room > 0 && !next.done; ) {
        const piece = next.value.subarray(0, room);
        room -= piece.length;
        sizeBytes += piece.length;
        checkSize(file, sizeBytes);
        yield piece;
        next = piece.length < next.value.length ? { value: next.value.subarray(piece.length) } : await source.next();
      }
    }
    for (let count = 1; !staged.complete; count++) {
      await putObject(mirror.store, chunkKey(lease.owner, count - 1), chunk());
      const writers = [...earlier.writers, { owner: lease.owner, count }];
      staged = { ...earlier, writers, complete: next.done === true, rebuilt };
      await lease.renew({ staged });
      transfer.progressed = true;
    }
    return staged;
  } finally {
    await source.return(undefined);
  }
}

/** Undefined if a chunk has gone. */
async function verifyChunks(transfer: Transfer, check: Check, staged: Staged): Promise<Verified | undefined> {
  const verifier = verifierFor(transfer.file, check);
  for (const key of chunkKeys(staged)) {
    const chunk = await transfer.mirror.store.open(key);
    if (!chunk) return undefined;
    for await (const piece of underLease(transfer, chunk.body)) verifier.write(piece);
  }
  return verifier.end();
}
