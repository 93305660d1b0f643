import { type KojiBuild, type KojiRpm, nvra } from './rpms.ts';

/** The limits of common file systems, and of an S3 key once it has our prefix. */
const MAX_SEGMENT_BYTES = 255;
export const MAX_PATH_BYTES = 1000;

export class UnsafePath extends Error {
  override readonly name = 'UnsafePath';
}

/** Joins names into a path that stays under topdir, whatever the names are. Throws UnsafePath. */
export function safePath(segments: readonly string[]): string {
  for (const segment of segments) {
    const problem = segmentProblem(segment);
    if (problem) throw new UnsafePath(`${JSON.stringify(segment.slice(0, 300))} cannot be part of a path: ${problem}.`);
  }
  const path = segments.join('/');
  if (Buffer.byteLength(path) > MAX_PATH_BYTES) throw new UnsafePath(`The path is over ${MAX_PATH_BYTES} bytes long.`);
  return path;
}

function segmentProblem(segment: string): string | undefined {
  if (segment === '' || segment === '.' || segment === '..') return 'it is not a name';
  if (/[/\\]/.test(segment)) return 'it holds a slash';
  if (/[\p{Cc}\p{Cs}]/u.test(segment)) return 'it holds a control character';
  if (Buffer.byteLength(segment) > MAX_SEGMENT_BYTES) return `it is over ${MAX_SEGMENT_BYTES} bytes long`;
  return undefined;
}

function volumeSegments(volume: string): string[] {
  return volume === 'DEFAULT' ? [] : ['vol', volume];
}

/** From the build and not its RPMs, whose release differs in a draft. */
export function buildSegments(build: KojiBuild): string[] {
  return [...volumeSegments(build.volume), 'packages', build.name, build.version, build.release];
}

/** The signed copy for a sigkey, or for null the file as it was built or imported. */
export function rpmPath(rpm: KojiRpm, sigkey: string | null): string {
  const signed = sigkey === null ? [] : ['data', 'signed', sigkey];
  return safePath([...buildSegments(rpm.build), ...signed, rpm.arch, `${nvra(rpm)}.rpm`]);
}

export function signatureHeaderPath(rpm: KojiRpm, sigkey: string): string {
  return safePath([...buildSegments(rpm.build), 'data', 'sigcache', sigkey, rpm.arch, `${nvra(rpm)}.rpm.sig`]);
}

export function taskOutputPath(taskId: number, volume: string, file: string): string {
  const folder = ['work', 'tasks', String(taskId % 10_000), String(taskId)];
  return safePath([...volumeSegments(volume), ...folder, ...file.split('/')]);
}
