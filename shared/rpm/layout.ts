// An RPM is a lead, a signature header padded to 8 bytes, a main header and a payload.
// Each header is an intro, an index of entries, and the data that they point into.
import { RpmError, truncated, wrongFormat } from './errors.ts';
import { MAX_HEADER_BYTES, MAX_HEADER_ENTRIES, MAX_SIGNATURE_BYTES } from './limits.ts';

export const LEAD_BYTES = 96;
export const INTRO_BYTES = 16;
export const ENTRY_BYTES = 16;
/** The lead and the signature header's intro: enough to know where the main header starts. */
export const PREAMBLE_BYTES = LEAD_BYTES + INTRO_BYTES;

export const LEAD_MAGIC = Buffer.from('edabeedb', 'hex');
const HEADER_MAGIC = Buffer.from('8eade80100000000', 'hex');
const HEADER_STYLE_SIGNATURE = 5;

export type HeaderName = 'signature header' | 'main header';

export function hasHeaderMagic(bytes: Buffer): boolean {
  return HEADER_MAGIC.equals(bytes.subarray(0, HEADER_MAGIC.length));
}

/** The length that a header's intro declares. A signature header's includes its padding. */
export function declaredBytes(intro: Buffer, name: HeaderName): number {
  if (!hasHeaderMagic(intro)) throw new RpmError(`the RPM's ${name} does not start with the header magic`);
  const entries = intro.readUInt32BE(8);
  if (entries < 1 || entries > MAX_HEADER_ENTRIES) {
    throw new RpmError(`the RPM's ${name} declares ${entries} entries; 1 to ${MAX_HEADER_ENTRIES} are allowed`);
  }
  const bytes = INTRO_BYTES + entries * ENTRY_BYTES + intro.readUInt32BE(12);
  const limitBytes = name === 'main header' ? MAX_HEADER_BYTES : MAX_SIGNATURE_BYTES;
  if (bytes > limitBytes) {
    throw new RpmError(`the RPM's ${name} declares ${bytes} bytes, over the limit of ${limitBytes}`);
  }
  return name === 'main header' ? bytes : Math.ceil(bytes / 8) * 8;
}

/** Where the main header starts, given the file's first PREAMBLE_BYTES, or all of a shorter file. */
export function bodyOffsetOf(preamble: Buffer): number {
  const magic = preamble.subarray(0, LEAD_MAGIC.length);
  if (magic.length === 0 || !magic.equals(LEAD_MAGIC.subarray(0, magic.length))) throw wrongFormat(preamble, 'an RPM');
  if (preamble.length < PREAMBLE_BYTES) {
    throw truncated(preamble.length, preamble.length < LEAD_BYTES ? 'lead' : 'signature header');
  }
  const version = preamble.readUInt8(4);
  if (version !== 3 && version !== 4) throw new RpmError(`the RPM's lead has version ${version}, not 3 or 4`);
  const signatureType = preamble.readUInt16BE(78);
  if (signatureType !== HEADER_STYLE_SIGNATURE) {
    throw new RpmError(`the RPM's lead has signature type ${signatureType}, not ${HEADER_STYLE_SIGNATURE}`);
  }
  return LEAD_BYTES + declaredBytes(preamble.subarray(LEAD_BYTES), 'signature header');
}
