import { isUtf8 } from 'node:buffer';

// A "raw" string holds one header byte in each character, which is also its reading as Latin-1.

const HIGH_BYTE = /[\x80-\xff]/;

/** The raw string read as UTF-8, or undefined when it is not valid UTF-8. */
export function asUtf8(raw: string): string | undefined {
  if (!HIGH_BYTE.test(raw)) return raw;
  const bytes = Buffer.from(raw, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : undefined;
}

/** UTF-8 where that is valid and otherwise Latin-1, as createrepo_c reads headers. */
export function decodeText(raw: string): string {
  return asUtf8(raw) ?? raw;
}
