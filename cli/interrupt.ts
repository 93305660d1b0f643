const interruption = new AbortController();
let listening = false;

/** Aborts on the first Ctrl-C or SIGTERM, so that the command can end tidily. A second one ends it at once. */
export function interrupted(): AbortSignal {
  if (!listening) {
    listening = true;
    const onSignal = (): void => {
      if (interruption.signal.aborted) process.exit(1);
      interruption.abort(new Error('Interrupted.'));
    };
    process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  }
  return interruption.signal;
}

export async function untilAborted(signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await new Promise((resolve) => signal.addEventListener('abort', resolve));
}
