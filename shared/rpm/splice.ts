import { Collector } from './collector.ts';
import { RpmError, truncated, wrongFormat } from './errors.ts';
import { bodyOffsetOf, declaredBytes, hasHeaderMagic, INTRO_BYTES, LEAD_BYTES, PREAMBLE_BYTES } from './layout.ts';

export { MAX_SIGNATURE_BYTES } from './limits.ts';
export { LEAD_BYTES };

/** Reads just enough of an RPM to know where its main header starts, then closes the iterator. */
export async function readPreamble(plain: AsyncIterable<Buffer>): Promise<{ lead: Buffer; bodyOffset: number }> {
  const preamble = new Collector();
  for await (const chunk of plain) {
    preamble.fill(chunk, PREAMBLE_BYTES);
    if (preamble.length === PREAMBLE_BYTES) break;
  }
  return { lead: preamble.bytes.subarray(0, LEAD_BYTES), bodyOffset: bodyOffsetOf(preamble.bytes) };
}

/** Koji's signed copy: the plain file with the `.sig` file in place of its own signature header. */
export async function* spliceSignature(plain: AsyncIterable<Buffer>, signatureHeader: Buffer): AsyncGenerator<Buffer> {
  const preamble = new Collector();
  let bodyOffset: number | undefined;
  let receivedBytes = 0;
  for await (const chunk of plain) {
    const chunkOffset = receivedBytes;
    receivedBytes += chunk.length;
    if (bodyOffset === undefined) {
      preamble.fill(chunk, PREAMBLE_BYTES);
      if (preamble.length < PREAMBLE_BYTES) continue;
      // Checked inside the loop, so that a bad .sig file closes the plain file's download.
      checkSignatureFile(signatureHeader);
      bodyOffset = bodyOffsetOf(preamble.bytes);
      yield Buffer.concat([preamble.bytes.subarray(0, LEAD_BYTES), signatureHeader]);
    }
    if (receivedBytes > bodyOffset) yield chunk.subarray(Math.max(0, bodyOffset - chunkOffset));
  }
  if (receivedBytes < (bodyOffset ?? bodyOffsetOf(preamble.bytes))) throw truncated(receivedBytes, 'signature header');
}

/** Throws unless the bytes are one whole, padded signature header. */
export function checkSignatureFile(bytes: Buffer): void {
  if (bytes.length < INTRO_BYTES || !hasHeaderMagic(bytes)) throw wrongFormat(bytes, 'a signature header (.sig file)');
  const expectedBytes = declaredBytes(bytes, 'signature header');
  if (bytes.length !== expectedBytes) {
    throw new RpmError(`the .sig file has ${bytes.length} bytes, but its signature header declares ${expectedBytes}`);
  }
}
