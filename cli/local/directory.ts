import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import * as z from 'zod';
import type { Config, ConfigInput } from '../../shared/config/schema.ts';
import { errorCode, messageOf, UsageError } from '../../shared/errors.ts';
import { FORMAT_VERSION, parseStored } from '../../shared/storage/format.ts';
import { isMirror } from './table-protocol.ts';

const NOTE_FILE = 'mirror.json';

/** Folders in which cleanup deletes files that have no record. */
const SWEPT_FOLDERS = ['tmp', 'runs', 'idle', 'index', 'composes'];

const Note = z.object({
  koji: z.looseObject({ hub: z.string(), topurl: z.string() }),
  retention: z.looseObject({}).optional(),
});

/** The settings that a directory was last used with, so that later commands need not be told again. */
export function remembered(dir: string): Pick<ConfigInput, 'koji' | 'retention'> | undefined {
  const file = join(dir, NOTE_FILE);
  if (!existsSync(file)) return undefined;
  let note: unknown;
  try {
    note = JSON.parse(readFileSync(file, 'utf8'));
  } catch (error) {
    throw new Error(`${file} cannot be read: ${messageOf(error)}. It holds only settings, and can be removed.`);
  }
  return parseStored(Note, note, file);
}

/** Makes `dir` a mirror if it is none yet. Settings that it has already are replaced only with `remember`. */
export function prepareDirectory(dir: string, { koji, retention }: Config, remember: boolean): void {
  // In this order, because another command may be making the mirror just now.
  const taken = SWEPT_FOLDERS.find((name) => existsSync(join(dir, name)));
  const hasNote = existsSync(join(dir, NOTE_FILE));
  if (taken !== undefined && !hasNote && !isMirror(dir)) {
    throw new UsageError(
      `${resolve(dir)} is not a mirror, and has a folder ${taken} that gc would clean out. Give --local a new directory.`,
    );
  }
  if (hasNote && !remember) return;
  try {
    mkdirSync(dir, { recursive: true });
    if (JSON.stringify(remembered(dir)) === JSON.stringify({ koji, retention })) return;
    const draft = join(dir, `.${randomUUID()}`);
    writeFileSync(draft, `${JSON.stringify({ v: FORMAT_VERSION, koji, retention }, null, 2)}\n`, { flush: true });
    renameSync(draft, join(dir, NOTE_FILE));
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    if (errorCode(error) === 'ENOSPC')
      throw new Error(`There is no space left for ${dir}. Free some, and run it again.`);
    throw new UsageError(`--local ${dir} cannot be used as a directory: ${messageOf(error)}`);
  }
}

export function requireMirror(dir: string): void {
  if (isMirror(dir)) return;
  throw new UsageError(`There is no mirror in ${resolve(dir)}. Check the path, or make one with koji-mirror sync.`);
}
