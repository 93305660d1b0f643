import { randomBytes } from 'node:crypto';

const [REGION, RSA_HEADER] = [62, 268];
const OPENPGP_TAGS = [267, RSA_HEADER, 278, 1002, 1005];
const BINARY = 7;
const ALIGNMENT_BYTES: Record<number, number> = { 3: 2, 4: 4, 5: 8 };

/** The signature header with its digests kept and an RSA signature that names the sigkey. No key would verify it. */
export function withSignature(header: Buffer, sigkey: string): Buffer {
  const kept = readEntries(header).filter(({ tag }) => tag !== REGION && !OPENPGP_TAGS.includes(tag));
  const data = signaturePacket(sigkey);
  const entries = [...kept, { tag: RSA_HEADER, type: BINARY, count: data.length, data }].sort((a, b) => a.tag - b.tag);
  const index: Buffer[] = [];
  let store = Buffer.alloc(0);
  for (const { tag, type, count, data } of entries) {
    store = pad(store, ALIGNMENT_BYTES[type] ?? 1);
    index.push(words(tag, type, store.length, count));
    store = Buffer.concat([store, data]);
  }
  const count = entries.length + 1;
  const [region, trailer] = [words(REGION, BINARY, store.length, 16), words(REGION, BINARY, -16 * count, 16)];
  return pad(
    Buffer.concat([header.subarray(0, 8), words(count, store.length + 16), region, ...index, store, trailer]),
    8,
  );
}

function readEntries(header: Buffer) {
  const length = header.readUInt32BE(8);
  const store = header.subarray(16 + 16 * length);
  return Array.from({ length }, (_, at) => {
    const word = (n: number) => header.readUInt32BE(16 + 16 * at + 4 * n);
    const [tag, type, start, count] = [word(0), word(1), word(2), word(3)];
    let end = start;
    if (type === 6 || type >= 8) for (let n = 0; n < count; n++) end = store.indexOf(0, end) + 1;
    else end += count * (ALIGNMENT_BYTES[type] ?? 1);
    return { tag, type, count, data: store.subarray(start, end) };
  });
}

/** An OpenPGP version 4 signature packet: RSA with SHA-256, a creation time, the issuer and 2048 random bits. */
function signaturePacket(sigkey: string): Buffer {
  const body = Buffer.concat([
    Buffer.from([4, 0, 1, 8, 0, 6, 5, 2]),
    words(Math.floor(Date.now() / 1000)),
    Buffer.from([0, 10, 9, 16]),
    Buffer.from(sigkey.padStart(16, '0'), 'hex'),
    Buffer.from([0, 0, 8, 0, 0x80]),
    randomBytes(255),
  ]);
  return Buffer.concat([Buffer.from([0x89, body.length >> 8, body.length & 0xff]), body]);
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  for (const [at, value] of values.entries()) bytes.writeUInt32BE(value >>> 0, 4 * at);
  return bytes;
}

function pad(bytes: Buffer, multiple: number) {
  return Buffer.concat([bytes], Math.ceil(bytes.length / multiple) * multiple);
}
