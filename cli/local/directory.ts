import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import * as z from 'zod';
import type { Config, ConfigInput } from '../../shared/config/schema.ts';
import { errorCode, messageOf, UsageError } from '../../shared/runtime/errors.ts';
import { DIRECTORY_FORMAT, parseStored } from '../../shared/storage/format.ts';
import { isMirror, layoutOf } from './layout.ts';

/** Folders in which cleanup deletes files that have no record. */
const SWEPT_FOLDERS = ['tmp', 'runs', 'index', 'composes'];

const Note = z.object({
  koji: z.looseObject({ hub: z.string(), topurl: z.string() }),
  retention: z.looseObject({}).optional(),
});

/** The settings that a directory was last used with, so that later commands need not be told again. */
export function remembered(dir: string): Pick<ConfigInput, 'koji' | 'retention'> | undefined {
  const file = layoutOf(dir).settings;
  if (!existsSync(file)) return undefined;
  let note: unknown;
  try {
    note = JSON.parse(readFileSync(file, 'utf8'));
  } catch (error) {
    throw new Error(`${file} cannot be read: ${messageOf(error)}. It holds only settings, and can be removed.`);
  }
  return parseStored(Note, note, file, DIRECTORY_FORMAT);
}

/** Makes the directory if there is none. */
export function prepareDirectory(dir: string): void {
  requireUsable(dir);
  if (!isMirror(dir)) inDirectory(dir, () => mkdirSync(dir, { recursive: true }));
}

/** Refuses what is no directory, and one in which cleanup would meet a user's own files. */
export function requireUsable(dir: string): void {
  inDirectory(dir, () => {
    if (statSync(dir, { throwIfNoEntry: false })?.isDirectory() === false) throw new Error('it is a file.');
  });
  // In this order, because another command may be making the mirror just now.
  const taken = SWEPT_FOLDERS.find((name) => existsSync(join(dir, name)));
  if (taken !== undefined && !existsSync(layoutOf(dir).settings) && !isMirror(dir)) {
    throw new UsageError(
      `${resolve(dir)} is not a mirror, and has a folder ${taken} that gc would clean out. Give --local a new directory.`,
    );
  }
}

export function remember(dir: string, { koji, retention }: Config): void {
  if (JSON.stringify(remembered(dir)) === JSON.stringify({ koji, retention })) return;
  writeNote(dir, { koji, retention });
}

/** Says in the settings that the directory has been migrated, so that an earlier release asks to be upgraded. */
export function noteFormat(dir: string): void {
  try {
    const note = remembered(dir);
    if (note) writeNote(dir, note);
  } catch {
    // That release is kept out of the table either way.
  }
}

function writeNote(dir: string, note: object): void {
  const draft = join(dir, `.${randomUUID()}`);
  inDirectory(dir, () => {
    try {
      writeFileSync(draft, `${JSON.stringify({ v: DIRECTORY_FORMAT, ...note }, null, 2)}\n`, { flush: true });
      renameSync(draft, layoutOf(dir).settings);
    } finally {
      rmSync(draft, { force: true });
    }
  });
}

function inDirectory(dir: string, write: () => void): void {
  try {
    write();
  } catch (error) {
    if (errorCode(error) === 'ENOSPC')
      throw new Error(`There is no space left for ${dir}. Free some, and run it again.`);
    throw new UsageError(`--local ${dir} cannot be used as a directory: ${messageOf(error)}`);
  }
}

export function requireMirror(dir: string): void {
  if (isMirror(dir)) return;
  throw new UsageError(`There is no mirror in ${resolve(dir)}. Check the path, or make one with koji-mirror sync.`);
}
