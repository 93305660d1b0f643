// A table's file: making one, opening it to write or only to read, and saying what is wrong with it.
import { closeSync, copyFileSync, fsyncSync, mkdtempSync, openSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { messageOf } from '../runtime/errors.ts';
import { statUnlessMissing } from './file-system.ts';
import { DIRECTORY_FORMAT, laterFormat, TableDamaged } from './format.ts';
import { Connection, codeOf, isBusy } from './sqlite-connection.ts';
import { rowOf, SCHEMA, WRITE_ROW } from './sqlite-rows.ts';
import type { Item } from './table.ts';

/** "KOJI" */
const APPLICATION_ID = 0x4b4f4a49;
const PAGE_BYTES = 4096;
/** Small enough for the log to fit into the space that a directory keeps in reserve. */
const LOG_PAGES = 400;

export class DiskFull extends Error {
  override readonly name = 'DiskFull';
}

export interface TableFile {
  readonly path: string;
  read<T>(query: (connection: Connection) => T): T;
  write<T>(change: (connection: Connection) => T): T;
  close(): void;
}

/** Writes a whole table to a file that nobody else uses yet, and waits until it is on the disk. */
export async function writeTableFile(path: string, items: AsyncIterable<Item> | Iterable<Item>): Promise<void> {
  rmSync(path, { force: true });
  const connection = new Connection(path, 'mode=rwc');
  try {
    connection.exec(`
      PRAGMA journal_mode = OFF;
      BEGIN;
      PRAGMA application_id = ${APPLICATION_ID};
      PRAGMA user_version = ${DIRECTORY_FORMAT};
      ${SCHEMA}`);
    for await (const item of items) connection.run(WRITE_ROW, rowOf(item));
    connection.exec('COMMIT');
  } catch (error) {
    rmSync(path, { force: true });
    throw explained(path, error);
  } finally {
    connection.close();
  }
  flush(dirname(path));
}

/** Makes the names in a folder outlast a power cut. */
export function flush(folder: string): void {
  const descriptor = openSync(folder, 'r');
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** A write is on the disk before it is acknowledged. */
export function writableFile(path: string): TableFile {
  let opened: { connection: Connection; inode: bigint } | undefined;
  const current = (): Connection => {
    const { ino } = requireWhole(path);
    opened ??= { inode: ino, connection: checked(path, new Connection(path, 'mode=rw'), true) };
    // Or this process would go on with a table that no other can see.
    if (opened.inode !== ino) throw new Error(`${path} was replaced while this command ran. Start the command again.`);
    return opened.connection;
  };
  return {
    path,
    read: (query) => query(current()),
    write(change) {
      const connection = current();
      return connection.transaction(() => change(connection));
    },
    close() {
      try {
        // The file is then whole without its log, unless another command is at work.
        if (opened) current().exec('PRAGMA wal_checkpoint(TRUNCATE)');
      } catch {
        // The log keeps what could not be moved.
      }
      opened?.connection.close();
    },
  };
}

/**
 * A reader shares memory with the writers through a file beside the table, which it cannot make here if they have not.
 * Then nobody is writing, so it reads without locks, and starts over if that turns out to have changed.
 * With `mayShare` false it does so even where it could make that file.
 */
export function readOnlyFile(path: string, why: string, mayShare = (): boolean => true): TableFile {
  let opened: { connection: Connection; stamp?: string; scratch?: string } | undefined;
  const close = (): void => {
    opened?.connection.close();
    if (opened?.scratch) rmSync(opened.scratch, { recursive: true, force: true });
    opened = undefined;
  };
  const stampNow = (): string =>
    [path, `${path}-wal`]
      .map(statUnlessMissing)
      .map((stats) => (stats?.size ? `${stats.ino} ${stats.size} ${stats.mtimeNs}` : ''))
      .join();
  const open = (): NonNullable<typeof opened> => {
    requireWhole(path);
    const stamp = stampNow();
    try {
      if (mayShare()) return { connection: checked(path, new Connection(path, 'mode=ro')) };
    } catch (error) {
      if (!needsToWrite(error)) throw error;
    }
    if (!statUnlessMissing(`${path}-wal`)?.size)
      return { stamp, connection: checked(path, new Connection(path, 'immutable=1')) };
    // A command was killed, and its log has to be replayed.
    const scratch = mkdtempSync(join(tmpdir(), 'koji-mirror-table-'));
    const copy = join(scratch, 'copy');
    for (const suffix of ['', '-wal']) copyFileSync(path + suffix, copy + suffix);
    return { stamp, scratch, connection: checked(path, new Connection(copy, 'mode=ro')) };
  };
  const isStale = (): boolean => opened?.stamp !== undefined && opened.stamp !== stampNow();
  return {
    path,
    read(query) {
      for (;;) {
        if (isStale()) close();
        const isNew = !opened;
        opened ??= open();
        try {
          const result = query(opened.connection);
          if (!isStale()) return result;
        } catch (error) {
          // A new table needs no shared memory until its first writer has opened it.
          if (!isNew && needsToWrite(error)) close();
          else if (!isStale()) throw error;
        }
      }
    },
    write() {
      throw new Error(why);
    },
    close,
  };
}

function needsToWrite(error: unknown): boolean {
  return /^SQLITE_(CANTOPEN|READONLY|IOERR|FULL)/.test(codeOf(error)) && !isBusy(error);
}

/** Checked before SQLite sees the file, since it takes an empty one for new and deletes its log. */
function requireWhole(path: string): { ino: bigint } {
  const stats = statUnlessMissing(path);
  if (!stats) throw new TableDamaged(path, 'it has gone');
  if (stats.size < PAGE_BYTES) throw new TableDamaged(path, `it has only ${stats.size} bytes`);
  return stats;
}

function checked(path: string, connection: Connection, toWrite = false): Connection {
  try {
    // First without a prepared statement, so that a connection that fails here is really closed.
    connection.exec('SELECT count(*) FROM sqlite_schema');
    if (connection.value('PRAGMA application_id') !== APPLICATION_ID)
      throw new TableDamaged(path, "it is not a mirror's table");
    const version = Number(connection.value('PRAGMA user_version'));
    if (version > DIRECTORY_FORMAT) throw laterFormat(path, version, DIRECTORY_FORMAT);
    if (toWrite)
      connection.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = ${LOG_PAGES}`);
    return connection;
  } catch (error) {
    connection.close();
    throw error;
  }
}

/** Puts one of SQLite's errors into a user's words. */
export function explained(path: string, error: unknown): unknown {
  const code = codeOf(error);
  if (/^SQLITE_(CORRUPT|NOTADB)/.test(code) || /no such (table|column)|unsupported file format/.test(messageOf(error)))
    return new TableDamaged(path, messageOf(error));
  if (/^SQLITE_(FULL|IOERR_SHM(SIZE|OPEN))|^E(NOSPC|DQUOT)$/.test(code))
    return new DiskFull(`There is no space left for ${path}. Free some, or run: koji-mirror gc`, { cause: error });
  if (isBusy(error))
    return new Error(`Another process has kept ${path} locked for a minute. If it is suspended, resume or end it.`);
  return code.startsWith('SQLITE_')
    ? new Error(`${path} cannot be used: ${messageOf(error)}`, { cause: error })
    : error;
}
