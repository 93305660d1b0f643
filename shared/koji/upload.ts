import { createHash } from 'node:crypto';
import * as z from 'zod';
import { KojiFault, KojiUnavailable } from './errors.ts';
import { type KojiSession, wasCarriedOut } from './session.ts';

/** In base64, this is well under the 4 MiB that a hub takes in one request by default. */
const CHUNK_BYTES = 1024 * 1024;

/** Puts a file in a directory under the hub's `work/`, which must not have held a file of that name. */
export async function upload(
  session: KojiSession,
  directory: string,
  name: string,
  bytes: Buffer,
  onProgress: () => Promise<void>,
): Promise<void> {
  const send = async (described: Buffer, offset: number, data: string): Promise<void> => {
    const checksum = ['sha256', createHash('sha256').update(described).digest('hex')];
    if (await session.call('uploadFile', [directory, name, described.length, checksum, offset, data], z.boolean()))
      return;
    throw new KojiUnavailable(`${name} was damaged on its way to the hub.`, { retryable: true });
  };
  for (let offset = 0; offset < bytes.length; offset += CHUNK_BYTES) {
    const chunk = bytes.subarray(offset, offset + CHUNK_BYTES);
    await send(chunk, offset, chunk.toString('base64')).catch((error: unknown) => {
      // An upload leaves the database alone, so the hub runs it again after a lost reply, and meets its own file.
      const isRepeat = offset === 0 && error instanceof KojiFault && /file already exists/.test(error.message);
      if (!isRepeat && !wasCarriedOut(error)) throw error;
    });
    await onProgress();
  }
  // This offset has the hub check the whole file.
  await send(bytes, -1, '');
}
