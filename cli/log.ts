import { fstatSync } from 'node:fs';
import type { Telemetry } from '../shared/runtime/telemetry.ts';
import { printNote } from './output.ts';

/** As syslog numbers them. */
const PRIORITIES = { error: 3, warn: 4, info: 6 };

const inJournal = writesToJournal();

/** For commands that run until they are stopped: a line on standard error for each thing that happens. */
export const TERMINAL_LOG: Telemetry = {
  log(level, message, fields = {}) {
    const details = Object.entries(fields).flatMap(([name, value]) =>
      value === undefined ? [] : [`${name}=${JSON.stringify(value)}`],
    );
    // The journal keeps the time itself, and takes the priority from this prefix.
    const start = inJournal ? `<${PRIORITIES[level]}>` : `${new Date().toISOString()} ${level} `;
    printNote(start + [message.replaceAll('\n', '\\n'), ...details].join(' '));
  },
  measure: () => {},
};

/** A service's children inherit the variable, even if their output goes elsewhere. */
function writesToJournal(): boolean {
  if (!process.env.JOURNAL_STREAM) return false;
  const { dev, ino } = fstatSync(2, { bigint: true });
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}
