import * as z from 'zod';
import { textLike } from './fields.ts';

const EventBridge = z.strictObject({
  // Without a source, the rule would send every event of the account to the watcher.
  source: textLike(/^[\w.:/@-]{1,256}$/, 'an event source, such as org.example.koji').describe(
    'The `source` of the events that carry Koji messages. Required.',
  ),
  bus: textLike(/^[\w./-]{1,256}$/, "an event bus's name")
    .optional()
    .describe("The name of an event bus in the stack's account and region. Default: the default bus."),
});

export const WatchConfig = z.strictObject({
  signingAlarmMinutes: z
    .int()
    .min(1)
    .default(240)
    .describe('Minutes that an RPM may wait for its signature before an alarm fires. Default: 240.'),
  eventBridge: EventBridge.optional().describe('Where on EventBridge Koji messages arrive. Default: nowhere.'),
});
