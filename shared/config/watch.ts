import { z } from 'zod';

export const WatchConfig = z.strictObject({
  signingAlarmMinutes: z
    .int()
    .min(1)
    .default(240)
    .describe('Minutes that an RPM may wait for its signature before an alarm fires. Default: 240.'),
});
