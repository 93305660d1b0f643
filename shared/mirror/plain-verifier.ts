import { createHash, type Hash } from 'node:crypto';
import { type Check, FileError, type KojiFile } from '../koji/files.ts';
import { parseOutputs } from '../koji/generator-metadata.ts';
import { checkSize, type Verified, type Verifier } from './verifier.ts';

const SNIFFED_BYTES = 256;

/** For any file but an RPM: by Koji's checksum where it has one, and else by what can be told from the bytes. */
export class PlainVerifier implements Verifier {
  readonly #file: KojiFile;
  readonly #check: Check;
  readonly #sha256 = createHash('sha256');
  readonly #older: Hash | undefined;
  /** All of a metadata.json, and the start of anything else. */
  readonly #kept: Buffer[] = [];
  #sizeBytes = 0;

  constructor(file: KojiFile, check: Check) {
    this.#file = file;
    this.#check = check;
    this.#older = check.method === 'md5' || check.method === 'sha1' ? createHash(check.method) : undefined;
  }

  write(chunk: Buffer): void {
    if (this.#isMetadata()) this.#kept.push(Buffer.from(chunk));
    else if (this.#sizeBytes < SNIFFED_BYTES) this.#kept.push(Buffer.from(chunk.subarray(0, SNIFFED_BYTES)));
    this.#sizeBytes += chunk.length;
    checkSize(this.#file, this.#sizeBytes);
    this.#sha256.update(chunk);
    this.#older?.update(chunk);
  }

  end(): Verified {
    const [file, check, sizeBytes] = [this.#file, this.#check, this.#sizeBytes];
    const sha256 = this.#sha256.digest('hex');
    const start = Buffer.concat(this.#kept);
    const isPage =
      !/\.x?html?$/i.test(file.path) && /^\s*<(!doctype html|html)/i.test(start.toString('utf8', 0, SNIFFED_BYTES));
    const hint = isPage ? ' They look like an HTML page.' : '';

    const actual = this.#older?.digest('hex') ?? sha256;
    const expected = 'digest' in check ? [check.digest] : 'anyOf' in check ? check.anyOf : undefined;
    if (expected && !expected.includes(actual)) {
      const mismatch = `Koji's ${check.method} is ${expected.join(' or ')}, and the ${sizeBytes} bytes received have ${actual}.`;
      throw new FileError('mismatch', `checksum mismatch. ${mismatch}${hint}`);
    }
    if (!expected && file.sizeBytes > 0 && sizeBytes !== file.sizeBytes) {
      throw new FileError('mismatch', `Koji sends ${sizeBytes} bytes, and the hub lists ${file.sizeBytes}.${hint}`);
    }
    if (!expected && isPage) throw new FileError('mismatch', 'Koji sends an HTML page in its place.');
    if (this.#isMetadata()) parseOutputs(start);
    return { sha256, sizeBytes };
  }

  #isMetadata(): boolean {
    return this.#file.kind === 'attachment' && this.#file.role === 'metadata';
  }
}
