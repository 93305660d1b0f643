import { createHash } from 'node:crypto';
import { type Check, FileError, type KojiFile } from '../koji/files.ts';
import { RpmError } from '../rpm/errors.ts';
import { RpmReader, type RpmSummary } from '../rpm/reader.ts';
import { LEAD_BYTES } from '../rpm/splice.ts';
import { checkSize, type Verified, type Verifier } from './verifier.ts';

/** Hashes and parses an RPM as it passes, and then says whether it is the file that Koji vouches for. */
export class RpmVerifier implements Verifier {
  readonly #file: KojiFile;
  readonly #check: Check;
  readonly #hash = createHash('sha256');
  readonly #reader: RpmReader;
  #rpmError: RpmError | undefined;
  #sizeBytes = 0;
  readonly #lead = Buffer.alloc(LEAD_BYTES);

  constructor(file: KojiFile, check: Check) {
    this.#file = file;
    this.#check = check;
    this.#reader = new RpmReader({ md5: file.kind === 'rpm', ownDigests: check.method === 'rpm-digests' });
  }

  write(chunk: Buffer): void {
    if (this.#sizeBytes < LEAD_BYTES) chunk.copy(this.#lead, this.#sizeBytes);
    this.#sizeBytes += chunk.length;
    checkSize(this.#file, this.#sizeBytes);
    this.#hash.update(chunk);
    this.#read(() => this.#reader.write(chunk));
  }

  /** Throws FileError. */
  end(): Verified {
    const sha256 = this.#hash.digest('hex');
    const summary = this.#read(() => this.#reader.end());
    const check = this.#check;
    if (check.method === 'sha256' && !check.anyOf.includes(sha256)) {
      this.#refuse('SHA-256', check.anyOf, sha256);
    }
    if (!summary) {
      throw new FileError(check.method === 'sha256' ? 'invalid' : 'mismatch', this.#rpmError?.message ?? 'unreadable');
    }
    this.#checkMd5s(summary);
    // An RPM's own digests show that it is whole, and not that it is the one asked for.
    if (check.method === 'rpm-digests' && this.#sizeBytes !== this.#file.sizeBytes) {
      throw new FileError(
        'mismatch',
        `Koji sends ${this.#sizeBytes} bytes, and the hub lists ${this.#file.sizeBytes}.`,
      );
    }
    return { sha256, sizeBytes: this.#sizeBytes, sighash: summary.sighash, lead: this.#lead, package: summary.package };
  }

  #checkMd5s({ sighash, payloadhash, statedPayloadhash }: RpmSummary): void {
    const check = this.#check;
    if (check.method === 'payloadhash+sighash') {
      if (payloadhash !== check.payloadhash) this.#refuse('payloadhash', [check.payloadhash], payloadhash);
      if (!check.sighashes.includes(sighash)) this.#refuse('sighash', check.sighashes, sighash);
    }
    // The hub computes a SHA-256 that it lacks from whatever is on the volume by then, so the digest that it noted at
    // import is checked as well. That is an MD5 only where it was copied from the RPM's own. Version 6 has none.
    const noted = this.#file.kind === 'rpm' ? this.#file.rpm.payloadhash.toLowerCase() : undefined;
    if (noted && statedPayloadhash && payloadhash !== noted) this.#refuse('payloadhash', [noted], payloadhash);
  }

  #refuse(digest: string, expected: readonly string[], actual: string | undefined): never {
    const short =
      this.#sizeBytes < this.#file.sizeBytes
        ? ` It may be truncated: the hub lists ${this.#file.sizeBytes} bytes.`
        : '';
    throw new FileError(
      'mismatch',
      `checksum mismatch. The hub's ${digest} is ${expected.join(' or ')}, and the ${this.#sizeBytes} bytes received have ${actual}.` +
        (this.#rpmError ? ` ${this.#rpmError.message}` : short),
    );
  }

  /** A parse error is held back, because a wrong checksum is the better explanation when there is one. */
  #read<T>(step: () => T): T | undefined {
    if (this.#rpmError) return undefined;
    try {
      return step();
    } catch (error) {
      if (!(error instanceof RpmError)) throw error;
      this.#rpmError = error;
      return undefined;
    }
  }
}
