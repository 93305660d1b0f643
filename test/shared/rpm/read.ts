import { readFileSync } from 'node:fs';
import { ResponseDecoder } from '../../../shared/koji/xmlrpc/decode.ts';
import { RpmReader } from '../../../shared/rpm/reader.ts';
import { makeRpm } from '../../support/make-rpm.ts';
import { fixturePath } from '../../support/sample.ts';

export const HELLO = 'packages/hello/1.1/1.demo1/x86_64/hello-1.1-1.demo1.x86_64.rpm';
export const NVRA = { name: 'tiny', version: '1', release: '2', arch: 'x86_64' };
export const STRICT = { md5: true, ownDigests: true };

export function read(bytes: Buffer, options = {}) {
  const reader = new RpmReader(options);
  reader.write(bytes);
  return reader.end();
}

export function tiny(spec = {}) {
  return makeRpm({ ...NVRA, ...spec });
}

/** Cuts the bytes into chunks of the given sizes, over and over. */
export function* cut(bytes: Buffer, sizes: number[]) {
  for (let at = 0, index = 0; at < bytes.length; index++) {
    const size = sizes[index % sizes.length];
    yield bytes.subarray(at, at + size);
    at += size;
  }
}

export function flipped(bytes: Buffer, at: number, mask = 1) {
  const copy = Buffer.from(bytes);
  copy[at] ^= mask;
  return copy;
}

export function recordedReply(call: string) {
  const decoder = new ResponseDecoder();
  decoder.write(readFileSync(fixturePath('calls', `${call}.response.xml`)));
  return decoder.end();
}
