import { readFileSync } from 'node:fs';
import { packagePath } from '../../shared/package-root.ts';

export const RPM_TAGS = ['demo1', 'demo1-updates', 'demo1-pending', 'demo1-draft', 'demo1-empty'];

export interface ExpectedFile {
  path: string;
  size: number;
  sha256: string;
  /** RPMs only. */
  sigkey?: string;
  /** Archives only. */
  btype?: string;
  /** False for a signed copy that has to be rebuilt. */
  onVolume: boolean;
}

export interface Expected {
  tag: string;
  sigkeys: string[];
  files: ExpectedFile[];
  /** NVRAs that none of the sigkeys has signed. */
  withoutSignature: string[];
}

/** A path under test/fixtures/koji-sample. */
export function fixturePath(...parts: string[]): string {
  return packagePath('test/fixtures/koji-sample', ...parts);
}

/** What a sync of the tag must store. */
export function expected(tag: string): Expected {
  return JSON.parse(readFileSync(fixturePath('expected', `${tag}.json`), 'utf8'));
}
