import { createHash } from 'node:crypto';
import { promisify } from 'node:util';
import { constants, crc32, deflateRaw, inflateRaw } from 'node:zlib';

/** Deflate, with no name, no time and an unknown system, so that nothing of the writer's shows. */
const HEADER = Buffer.from('1f8b08000000000000ff', 'hex');
/** An empty deflate block, marked as the last. */
const LAST_BLOCK = Buffer.from('0300', 'hex');
/** Most pieces fit in one chunk, and so in one trip to zlib's thread pool. */
const OPTIONS = { finishFlush: constants.Z_SYNC_FLUSH, chunkSize: 128 * 1024 };

/** Deflate blocks that end on a byte boundary and refer to nothing before them, so they can go anywhere in a stream. */
export interface Piece {
  readonly plain: Buffer;
  readonly deflated: Buffer;
}

export interface Gzipped {
  readonly body: Buffer;
  readonly open: { readonly sha256: string; readonly sizeBytes: number };
}

export async function pieceOfText(text: string): Promise<Piece> {
  const plain = Buffer.from(text);
  // zlib answers with a view of its whole chunk. The copy lets that go.
  return { plain, deflated: Buffer.from(await promisify(deflateRaw)(plain, OPTIONS)) };
}

export async function pieceOfDeflated(deflated: Buffer): Promise<Piece> {
  return { plain: await promisify(inflateRaw)(deflated, OPTIONS), deflated };
}

/** Joins pieces into a single gzip member, since some readers stop after the first. It keeps no plain bytes. */
export class GzipJoiner {
  readonly #parts: Buffer[] = [HEADER];
  readonly #openHash = createHash('sha256');
  #openBytes = 0;
  #crc = 0;
  #offset = HEADER.length;

  /** Where the next piece will start in the file. */
  get offset(): number {
    return this.#offset;
  }

  add({ plain, deflated }: Piece): void {
    this.#parts.push(deflated);
    this.#offset += deflated.length;
    // zlib takes an empty buffer for a request to start the CRC again.
    if (plain.length > 0) this.#crc = crc32(plain, this.#crc);
    this.#openHash.update(plain);
    this.#openBytes += plain.length;
  }

  end(): Gzipped {
    const trailer = Buffer.alloc(8);
    trailer.writeUInt32LE(this.#crc, 0);
    trailer.writeUInt32LE(this.#openBytes % 2 ** 32, 4);
    return {
      body: Buffer.concat([...this.#parts.splice(0), LAST_BLOCK, trailer]),
      open: { sha256: this.#openHash.digest('hex'), sizeBytes: this.#openBytes },
    };
  }
}
