import { KojiFault, KojiUnavailable } from '../koji/errors.ts';
import { type Check, type Failure, FileError, type KojiFile } from '../koji/files.ts';
import { checkNow } from '../koji/locate.ts';
import { RpmError } from '../rpm/errors.ts';
import { Lease, LeaseLost } from '../storage/lease.ts';
import type { Item } from '../storage/table.ts';
import { candidatesOf } from './allowed-sources.ts';
import { fromCopyOrKoji } from './copies.ts';
import { type Accept, type Download, downloadWhole, type Transfer } from './download.ts';
import type { HeaderPacker } from './header-packs.ts';
import type { Fetcher } from './mirror.ts';
import { recheckPreamble } from './preamble-recheck.ts';
import { Busy, commitUnderLease, retain, rewrite } from './publish.ts';
import {
  getRecord,
  keyOfFile,
  type ObjectRecord,
  parseRecord,
  recordKey,
  Staged,
  type Stored,
  satisfies,
  sourceText,
} from './records.ts';
import { downloadStaged, isStagedFor, newStaging, overruns } from './staging.ts';
import type { Verified } from './verifier.ts';

export type Outcome =
  | { readonly status: 'fetched'; readonly sizeBytes: number; readonly rebuilt: boolean }
  | { readonly status: 'present' }
  /** Another worker has the lease. */
  | { readonly status: 'busy' }
  /** The deadline came. */
  | { readonly status: 'interrupted'; readonly progressed: boolean }
  | { readonly status: 'failed'; readonly failure: Failure; readonly retryable: boolean };

/** The record waits for the header's pack, which waits for other files, so the caller need not wait for it. */
export interface Fetching {
  readonly outcome: Promise<Outcome>;
}

/** Takes one file through lease, download, verification, commit and record. Throws if the store or table fails. */
export async function fetchFile(
  mirror: Fetcher,
  file: KojiFile,
  planned: Check,
  packer: HeaderPacker,
  signal: AbortSignal,
): Promise<Fetching> {
  const now = (outcome: Outcome): Fetching => ({ outcome: Promise.resolve(outcome) });
  if (signal.aborted) return now({ status: 'interrupted', progressed: false });
  const failure = unverifiedFailure(mirror.config, file, planned);
  if (failure) return now({ status: 'failed', failure, retryable: false });
  const lease = await Lease.acquire(mirror.table, recordKey(keyOfFile(file)), mirror.now);
  if (!lease) return now({ status: 'busy' });
  if (lease.stolen) {
    mirror.telemetry.measure('LeaseSteals', 1);
    mirror.telemetry.log('warn', 'Took over an expired lease', { path: file.path });
  }

  const transfer: Transfer = { mirror, file, lease, signal, progressed: false, receivedBytes: 0, tried: new Set() };
  const giveUp = (error: unknown): Promise<Outcome> => abandon(transfer, planned, error);
  try {
    const record = parseRecord(lease.item);
    let check = planned;
    // A plan can be hours old. Before a stored file or staged work is dropped, the hub has the last word.
    const storedDiffers = record.stored && !satisfies(record.stored, check);
    if (storedDiffers || (record.staged && !isStagedFor(record.staged, check))) check = await askAgain(transfer, check);
    if (record.stored && satisfies(record.stored, check) && (await keep(transfer, record, record.stored))) {
      const usedAtMs = record.mark ? mirror.now() : record.usedAtMs;
      const released = await lease.release({ mark: undefined, staged: undefined, usedAtMs });
      return now({ status: released ? 'present' : 'busy' });
    }
    const download = await downloadCurrent(transfer, check, record);
    await publish(transfer, download, record.stored);
    return { outcome: recordDownload(transfer, download, packer).catch(giveUp) };
  } catch (error) {
    return now(await giveUp(error));
  }
}

/** Undefined unless the configuration refuses the file for having no checksum. */
export function unverifiedFailure({ koji }: Fetcher['config'], { path }: KojiFile, check: Check): Failure | undefined {
  if (check.method !== 'none' || !koji.refuseUnverified) return undefined;
  const message = `${path}: Koji has no checksum for it, and koji.refuseUnverified is set.`;
  return { file: path, cause: 'unverifiable', message };
}

async function askAgain({ mirror, file, signal }: Transfer, check: Check): Promise<Check> {
  const current = (await checkNow(mirror.koji, file, signal)) ?? check;
  if (current instanceof FileError) throw current;
  return current;
}

/** Makes sure that a recorded object exists and is out of reach of the lifecycle rules. */
async function keep(transfer: Transfer, { mark }: ObjectRecord, stored: Stored): Promise<boolean> {
  const key = keyOfFile(transfer.file);
  if (mark === 'damaged') return false;
  if (mark !== 'idle') return (await transfer.mirror.store.head(key))?.sizeBytes === stored.sizeBytes;
  return rewrite(transfer, key, stored);
}

type CheckedDownload = Download & { readonly check: Check };

async function downloadCurrent(
  transfer: Transfer,
  check: Check,
  { staged, stored }: ObjectRecord,
): Promise<CheckedDownload> {
  const download = async (against: Check): Promise<CheckedDownload> => {
    const accept: Accept = async (read) => {
      const verified = heldToRecord(transfer.file, against, read, stored);
      await recheckPreamble(transfer, against, verified);
      if (stored && stored.sha256 !== verified.sha256) await retain(transfer, stored);
      return verified;
    };
    const inChunks = staged !== undefined || transfer.file.sizeBytes > transfer.mirror.limits.stageOverBytes;
    const made = fromCopyOrKoji(transfer, against, staged, (earlier) =>
      inChunks ? downloadStaged(transfer, against, earlier, accept) : downloadWhole(transfer, against, accept),
    );
    return { ...(await made), check: against };
  };
  try {
    return await download(check);
  } catch (error) {
    if (!(error instanceof FileError && error.kind === 'mismatch')) throw error;
    const { mirror, file, tried, lease } = transfer;
    // Another mirror may have the right bytes. Chunks are dropped with the lease, and the retry then begins anew.
    const isUntried = ({ url }: { url: URL }): boolean => !tried.has(url.href);
    if (file.kind === 'repo' && !lease.item.staged && candidatesOf(mirror.config, file).some(isUntried)) {
      return downloadCurrent(transfer, check, { stored }).catch((later: unknown) => {
        throw later instanceof FileError ? error : later;
      });
    }
    // Koji may have signed the RPM again since it was asked.
    const current = await askAgain(transfer, check);
    if (JSON.stringify(current) === JSON.stringify(check)) throw error;
    return download(current);
  }
}

/** An RPM that is fetched again must have the SHA-256 that the hub once gave for it, even if the hub now has none. */
function heldToRecord(file: KojiFile, check: Check, verified: Verified, stored: Stored | undefined): Verified {
  const hasSha256 = (verified.verifiedBy ?? check.method) === 'sha256';
  if (hasSha256 || file.kind !== 'rpm' || stored?.verifiedBy !== 'sha256' || !satisfies(stored, check)) return verified;
  if (verified.sha256 === stored.sha256) return { ...verified, verifiedBy: 'sha256' };
  throw new FileError(
    'mismatch',
    `checksum mismatch. The hub's SHA-256 was ${stored.sha256}, and the bytes received have ${verified.sha256}.`,
  );
}

async function publish(transfer: Transfer, { draft, verified }: Download, old: Stored | undefined): Promise<void> {
  try {
    // The record must not describe the old bytes while the new ones are at the key.
    if (old && old.sha256 !== verified.sha256) await transfer.lease.renew({ stored: undefined, mark: undefined });
    await commitUnderLease(transfer, keyOfFile(transfer.file), draft, !old, verified.sha256);
  } finally {
    await draft.discard();
  }
}

async function recordDownload(
  { mirror, file, lease }: Transfer,
  { verified, rebuilt, check }: CheckedDownload,
  packer: HeaderPacker,
): Promise<Outcome> {
  const { sha256, sizeBytes, sighash, verifiedBy = check.method } = verified;
  const header = verified.package && (await packer.add(sha256, verified.package));
  const storedAtMs = mirror.now();
  const source = sourceText(file.kind === 'rpm' ? file : { ...file, check });
  const stored: Stored = { sha256, sizeBytes, verifiedBy, storedAtMs, rebuilt, sighash, header, source };
  const recorded = await lease.release({ stored, usedAtMs: storedAtMs, mark: undefined, staged: undefined });
  // A refusal may be of the SDK's second try, after a first whose reply was lost.
  const ours = recorded || (await getRecord(mirror.table, keyOfFile(file))).stored?.storedAtMs === storedAtMs;
  return ours ? { status: 'fetched', sizeBytes, rebuilt } : { status: 'busy' };
}

/** Gives the lease up, and turns what went wrong into an outcome. Throws again what is not about this file. */
async function abandon(transfer: Transfer, check: Check, error: unknown): Promise<Outcome> {
  const { mirror, file, lease, signal } = transfer;
  if (error instanceof LeaseLost) return { status: 'busy' };
  const failure = failureOf(file, error);
  const change: Item = {};
  const retryable = error instanceof KojiUnavailable && error.retryable;
  // The chunks may be what is wrong, as when they reach past the end of the file.
  const staged = Staged.safeParse(lease.item.staged).data;
  if (failure && (!retryable || (staged && overruns(staged, file.sizeBytes)))) change.staged = undefined;
  // Too slow to come in one piece: whoever is next saves it in chunks.
  const canStage = Number.isFinite(mirror.limits.stageOverBytes) && file.sizeBytes > mirror.limits.chunkBytes;
  if (signal.aborted && canStage && transfer.receivedBytes > 0 && !transfer.progressed && !lease.item.staged) {
    change.staged = newStaging(transfer, check);
    transfer.progressed = true;
  }
  // If this fails too, the lease expires by itself.
  await lease.release(change).catch(() => false);

  if (error instanceof Busy) return { status: 'busy' };
  if (signal.aborted && error === signal.reason) return { status: 'interrupted', progressed: transfer.progressed };
  if (!failure) throw error;
  if (failure.cause === 'mismatch') mirror.telemetry.measure('Mismatches', 1);
  // The fault may lie in chunks that an earlier worker saved, and those have now been dropped.
  const inherited = failure.cause === 'mismatch' && staged !== undefined && staged.writers.length > 0;
  return { status: 'failed', failure, retryable: retryable || inherited };
}

/** Undefined if the error is not Koji's doing. */
export function failureOf({ path }: KojiFile, error: unknown): Failure | undefined {
  const failure = (cause: Failure['cause'], { message }: Error): Failure => ({
    file: path,
    cause,
    message: `${path}: ${message.slice(0, 1000)}`,
  });
  if (error instanceof FileError) return failure(error.kind, error);
  if (error instanceof RpmError) return failure('invalid', error);
  if (error instanceof KojiUnavailable || error instanceof KojiFault) return failure('unavailable', error);
  return undefined;
}
