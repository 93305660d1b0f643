// Where Koji keeps files and how it makes a signed copy. This repeats knowledge in shared/ on purpose:
// a stand-in that shared the mirror's code would agree with the mirror's mistakes.
import type { Koji, Row } from './rows.ts';

const LEAD_BYTES = 96;

export function buildDirectory(koji: Koji, build: Row<'build'>): string {
  const volume = koji.volume.get('id', build.volume_id).name;
  const path = `packages/${koji.package.get('id', build.pkg_id).name}/${build.version}/${build.release}`;
  return volume === 'DEFAULT' ? path : `vol/${volume}/${path}`;
}

export function rpmPaths(
  koji: Koji,
  rpm: Row<'rpminfo'>,
  sigkey: string,
): Record<'plain' | 'signed' | 'signature', string> {
  const directory = buildDirectory(koji, koji.build.get('id', rpm.build_id));
  const file = `${rpm.arch}/${rpm.name}-${rpm.version}-${rpm.release}.${rpm.arch}.rpm`;
  const keyed = sigkey ? `${sigkey}/${file}` : file;
  return {
    plain: `${directory}/${file}`,
    signed: `${directory}/data/signed/${keyed}`,
    signature: `${directory}/data/sigcache/${keyed}.sig`,
  };
}

/** An RPM's signature header, with its padding. */
export function signatureHeader(rpm: Buffer): Buffer {
  const sizeBytes = 16 + 16 * rpm.readUInt32BE(LEAD_BYTES + 8) + rpm.readUInt32BE(LEAD_BYTES + 12);
  return rpm.subarray(LEAD_BYTES, LEAD_BYTES + Math.ceil(sizeBytes / 8) * 8);
}

export function spliceSignature(rpm: Buffer, header: Buffer): Buffer {
  return Buffer.concat([rpm.subarray(0, LEAD_BYTES), header, rpm.subarray(LEAD_BYTES + signatureHeader(rpm).length)]);
}

/** Every file below a directory, by path relative to it. */
export function filesUnder(koji: Koji, directory: string): [path: string, bytes: Buffer][] {
  const found: [string, Buffer][] = [];
  for (const [path, bytes] of koji.files) {
    if (path.startsWith(`${directory}/`)) found.push([path.slice(directory.length + 1), bytes]);
  }
  return found;
}
