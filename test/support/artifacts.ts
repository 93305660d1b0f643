import { createHash } from 'node:crypto';
import { buildDirectory } from '../../cli/sample/layout.ts';
import { requireBuild } from '../../cli/sample/lookup.ts';
import type { TestHub } from './hub.ts';

export const ARTIFACTS = 'demo1-artifacts';

export function buildRow(hub: TestHub, nvr: string) {
  return requireBuild(hub.koji, nvr);
}

export function archiveRow(hub: TestHub, filename: string) {
  return hub.koji.archiveinfo.get('filename', filename);
}

/** Gives a build one more x86_64 image, or with `folder` a file of another type. Returns its row. */
export function addArchive(
  hub: TestHub,
  nvr: string,
  filename: string,
  { btype = 'image', folder = 'images', bytes = Buffer.from(`${nvr} ${filename}`) } = {},
) {
  const { koji } = hub;
  const build = buildRow(hub, nvr);
  const id = koji.archiveinfo.size + 1;
  if (btype === 'image') koji.image_archives.insert({ archive_id: id, arch: 'x86_64' });
  koji.files.set(`${buildDirectory(koji, build)}/${folder}/${filename}`, bytes);
  return koji.archiveinfo.insert({
    ...koji.archiveinfo.get('id', 1),
    id,
    build_id: build.id,
    btype_id: koji.btype.get('name', btype).id,
    filename,
    size: bytes.length,
    checksum: createHash('sha256').update(bytes).digest('hex'),
  });
}

/** A new build whose only file is an image. Returns its NVR. */
export function addImageBuild(hub: TestHub, name: string, version: string, filename: string) {
  const nvr = hub.addBuild({ name, version, release: '1', rpms: [] });
  addArchive(hub, nvr, filename);
  return nvr;
}

export function flipByte(hub: TestHub, path: string) {
  const bytes = Buffer.from(hub.volume.get(path) ?? []);
  bytes[bytes.length >> 1] ^= 1;
  hub.volume.set(path, bytes);
}
