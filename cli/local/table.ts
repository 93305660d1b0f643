import { accessSync, constants, existsSync, mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../../shared/runtime/errors.ts';
import { statUnlessMissing } from '../../shared/storage/file-system.ts';
import { DiskFull, explained, readOnlyFile, type TableFile, writableFile } from '../../shared/storage/sqlite-file.ts';
import { SqliteTable } from '../../shared/storage/sqlite-table.ts';
import { hasObjects, hasTable, layoutOf } from './layout.ts';
import { enter, isAlive, listProcesses } from './processes.ts';
import { fillReserve, spendReserve } from './reserve.ts';
import { setUpTable, tableLost } from './table-setup.ts';

export interface LocalTable {
  readonly table: SqliteTable;
  /** Why it cannot be written to, if it cannot. */
  readonly readOnly: string | undefined;
  close(): Promise<void>;
}

export interface TableOptions {
  /** Whether the space that the directory keeps back may be used. */
  readonly spendReserve?: boolean;
  /** Whether a directory that has lost its table gets an empty one. */
  readonly anew?: boolean;
}

/** Makes or migrates it if need be. On a disk that is read-only or full, it can still be read. */
export async function openLocalTable(dir: string, options: TableOptions = {}): Promise<LocalTable> {
  const { folder, table } = layoutOf(dir);
  const barrier = [folder, table].filter(existsSync).map(whyUnwritable).find(Boolean);
  if (barrier) return openToRead(dir, `${dir} cannot be written to (${barrier}).`);
  try {
    return await openToWrite(dir, options);
  } catch (error) {
    const problem = explained(table, error);
    if (!(problem instanceof DiskFull && hasTable(dir))) throw problem;
    const unmigrated = `There is no space left to migrate ${folder} from format 1. Free ten times its size, and run this again.`;
    return openToRead(dir, existsSync(table) ? problem.message : unmigrated);
  }
}

/** Migrates nothing, and makes no file in the directory. */
export function openTableToRead(dir: string): Promise<LocalTable> {
  return openToRead(dir, `${dir} was opened only to be read.`, () => isInUse(dir));
}

function isInUse(dir: string): boolean {
  return listProcesses(dir).some((process) => isAlive(dir, process));
}

function whyUnwritable(path: string): string | undefined {
  try {
    accessSync(path, constants.W_OK);
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

async function openToWrite(dir: string, { spendReserve: spend = false, anew }: TableOptions): Promise<LocalTable> {
  const file = layoutOf(dir).table;
  if (spend) spendReserve(dir);
  await setUpTable(dir, anew);
  if (statSync(file).nlink > 1) {
    throw new Error(
      `${file} is hard-linked to a copy, which would change with it. Replace one of the two with a real copy.`,
    );
  }
  await checkAfterKill(dir);
  const { process, leave } = enter(dir);
  const table = new SqliteTable(writableFile(file), process);
  const close = async (): Promise<void> => {
    await table.close();
    leave();
    fillReserve(dir, spend);
  };
  const opened = await tried({ table, readOnly: undefined, close });
  if (!spend) fillReserve(dir, false);
  return opened;
}

/** A writer would empty a killed command's log into the file even if that is damaged. A reader leaves both alone. */
async function checkAfterKill(dir: string): Promise<void> {
  const file = layoutOf(dir).table;
  if (!statUnlessMissing(`${file}-wal`)?.size || isInUse(dir)) return;
  const table = new SqliteTable(readOnlyFile(file, 'It is being checked.'));
  await table.checkPages().finally(() => table.close());
}

async function openToRead(dir: string, why: string, mayShare?: () => boolean): Promise<LocalTable> {
  const { levelDb, converted, table: file } = layoutOf(dir);
  const old = existsSync(file) ? undefined : [levelDb, converted].find(existsSync);
  if (!old && !existsSync(file)) throw hasObjects(dir) ? tableLost(dir) : new Error(why);
  // A table in format 1 is converted elsewhere, for as long as this command runs.
  const scratch = old && mkdtempSync(join(tmpdir(), 'koji-mirror-table-'));
  const path = scratch ? join(scratch, 'table.sqlite') : file;
  const table = new SqliteTable(scratch ? untilMigrated(path, file, why) : readOnlyFile(file, why, mayShare));
  const close = async (): Promise<void> => {
    await table.close();
    if (scratch) rmSync(scratch, { recursive: true, force: true });
  };
  return tried({ table, readOnly: why, close }, async () => {
    if (old) await (await import('./format-1.ts')).convertLevelDb(old, path);
  });
}

/** Reads the converted copy, and the directory's own table from when a command that can write has migrated it. */
function untilMigrated(copy: string, own: string, why: string): TableFile {
  const [before, after] = [readOnlyFile(copy, why), readOnlyFile(own, why)];
  return {
    ...after,
    read: (query) => (existsSync(own) ? after : before).read(query),
    close() {
      before.close();
      after.close();
    },
  };
}

/** Reads from it once, so that what is wrong with it is said before any work begins. */
async function tried(local: LocalTable, prepare?: () => Promise<void>): Promise<LocalTable> {
  try {
    await prepare?.();
    await local.table.processes();
    return local;
  } catch (error) {
    await local.close();
    throw error;
  }
}
