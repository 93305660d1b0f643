import { UsageError } from '../../shared/runtime/errors.ts';
import { DEFAULT_CONFIG_FILE } from '../flags.ts';
import { interrupted } from '../interrupt.ts';
import { TERMINAL_LOG } from '../log.ts';
import { type CommonOptions, configFileOf, loadConfig } from '../options.ts';
import { counted, printResult } from '../output.ts';
import { amqp091 } from '../relay/amqp-0-9-1.ts';
import { amqp10 } from '../relay/amqp-1-0.ts';
import { openDestination } from '../relay/destination.ts';
import { runRelay } from '../relay/relay.ts';

export interface RelayOptions extends CommonOptions {
  readonly url?: string;
}

export async function relay(options: RelayOptions): Promise<boolean> {
  const file = configFileOf(options);
  const config = file === undefined ? undefined : loadConfig(options);
  if (!config?.relay) {
    throw new UsageError(
      `Which broker? Add a relay section to ${file ?? DEFAULT_CONFIG_FILE}: see docs/tasks/relay.md.`,
    );
  }
  const { url: broker, protocol } = config.relay;
  const subscribe = (protocol === 'amqp-1.0' ? amqp10 : amqp091)(config.relay, process.env);
  const signal = interrupted();
  const { forward, close } = await openDestination(options, config, TERMINAL_LOG);
  try {
    const counts = await runRelay({ broker, subscribe, forward, telemetry: TERMINAL_LOG }, signal);
    const ok = counts.unforwarded === 0;
    printResult(options.json, { ok, ...counts }, [
      `Received ${counted(counts.received, 'message')}: ${counts.forwarded} forwarded, ${counts.ignored} ignored, ` +
        `${counts.refused} refused, ${counts.unforwarded} not forwarded.`,
      `${counted(counts.reconnects, 'reconnection')}, ${counted(counts.forwardFailures, 'failure')} to forward.`,
    ]);
    return ok;
  } finally {
    await close();
  }
}
