import { createHash } from 'node:crypto';
import { pipeline } from 'node:stream/promises';
import { requireRpm } from '../../cli/sample/lookup.ts';
import type { TestHub } from '../support/hub.ts';
import { makeRpmHead, payloadChunks } from '../support/make-rpm.ts';

/** Gives the hub a tag "large" with one unsigned RPM, which is made as it is served and never held in memory. */
export function addLargeRpm(hub: TestHub, payloadBytes: number) {
  const nvr = { name: 'large', version: '1', release: '1' };
  const spec = { ...nvr, arch: 'noarch', payloadBytes };
  const head = makeRpmHead(spec);
  const sizeBytes = head.length + payloadBytes;
  const headerOffset = head.lastIndexOf(Buffer.from('8eade801', 'hex'));
  const [sha256, md5] = [createHash('sha256').update(head), createHash('md5').update(head.subarray(headerOffset))];
  for (const chunk of payloadChunks(spec)) for (const hash of [sha256, md5]) hash.update(chunk);

  hub.createTag('large');
  hub.tag('large', hub.addBuild({ ...nvr, rpms: [{ name: 'large', arch: 'noarch', bytes: head }] }));
  const row = Object.assign(requireRpm(hub.koji, 'large-1-1.noarch'), {
    size: sizeBytes,
    payloadhash: md5.digest('hex'),
  });
  const file = {
    path: 'packages/large/1/1/noarch/large-1-1.noarch.rpm',
    sizeBytes,
    sha256: sha256.digest('hex'),
    /** Where each download began. */
    offsets: [] as number[],
    /** The download stalls here, for as long as its client waits. */
    stallAt: (_offset: number) => sizeBytes,
  };
  hub.koji.rpm_checksum.insert({ rpm_id: row.id, sigkey: '', checksum_type: 2, checksum: file.sha256 });

  async function* bytesFrom(offset: number, stallAt: number, closed: Promise<unknown>) {
    if (offset < head.length) yield head.subarray(offset);
    let position = Math.max(offset, head.length);
    for (const chunk of payloadChunks(spec, position - head.length)) {
      if (position >= stallAt) await closed;
      position += chunk.length;
      yield chunk;
    }
  }
  hub.intercept(({ path }, req, res) => {
    if (path !== file.path) return false;
    const offset = Number(/^bytes=(\d+)-$/.exec(req.headers.range ?? '')?.[1] ?? 0);
    file.offsets.push(offset);
    if (offset > 0) res.setHeader('content-range', `bytes ${offset}-${sizeBytes - 1}/${sizeBytes}`);
    res.writeHead(offset > 0 ? 206 : 200, { 'content-length': sizeBytes - offset, etag: `"${file.sha256}"` });
    const closed = new Promise((resolve) => res.once('close', resolve));
    pipeline(bytesFrom(offset, file.stallAt(offset), closed), res).catch(() => {});
    return true;
  });
  return file;
}
