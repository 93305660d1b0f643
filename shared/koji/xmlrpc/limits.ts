/** Counted after any gzip is undone. A listing of 100,000 RPMs is 151 MB. */
export const MAX_DOCUMENT_BYTES = 4 * 1024 ** 3;
/** One string, number or base64 value, as written in the XML. */
export const MAX_VALUE_BYTES = 64 * 1024 ** 2;
/** Arrays and structs inside one another. A container build's `extra` reaches about 10. */
export const MAX_DEPTH = 200;
