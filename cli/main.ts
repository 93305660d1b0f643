#!/usr/bin/env node
import { CommanderError } from 'commander';
import { errorCode, messageOf, UsageError } from '../shared/runtime/errors.ts';
import { printNote, printResult } from './output.ts';
import { createProgram } from './program.ts';

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';

// A reader such as `head` may leave early. That is no reason to drop the work.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error) => {
    if (errorCode(error) !== 'EPIPE') process.exitCode ||= 1;
  });
}

// A handler runs between two of a local table's transactions, so Ctrl-Z never leaves the table locked.
if (process.platform !== 'win32') process.on('SIGTSTP', () => process.kill(process.pid, 'SIGSTOP'));

try {
  await createProgram((ok) => {
    process.exitCode ||= ok ? 0 : 1;
  }).parseAsync();
} catch (error) {
  // Commander has printed its own message, or the help that was asked for.
  const fromCommander = error instanceof CommanderError;
  // A configuration's problems have a line each.
  if (error instanceof UsageError) printNote(...error.message.split('\n'));
  else if (!fromCommander) printNote(messageOf(error));
  if (!fromCommander || error.exitCode !== 0) {
    if (process.argv.includes('--json')) printResult(true, { ok: false, error: messageOf(error) }, []);
    process.exitCode = fromCommander || error instanceof UsageError ? 2 : 1;
  }
}
