// Who may use a server that was given --host.

import { type Access, accessOf } from '../../shared/gateway/access.ts';
import type { EventIntake } from '../../shared/gateway/events-route.ts';
import { hasExpired, listTokens, tokenFinder } from '../../shared/gateway/tokens.ts';
import type { Worker } from '../../shared/runs/runner.ts';
import { UsageError } from '../../shared/runtime/errors.ts';
import { shellWord } from '../output.ts';

const EVENTS_VARIABLE = 'KOJI_MIRROR_EVENTS_TOKEN';

export interface Guards {
  readonly access: Access;
  readonly eventTokens: EventIntake['tokens'];
}

/**
 * A server has no token that opens everything, as a stack has. Whoever runs it can make one with `token add`, which
 * has a name in the log and can be revoked without a restart.
 */
export async function guardsOf(mirror: Worker, dir: string, env: NodeJS.ProcessEnv): Promise<Guards> {
  const { config, table, now } = mirror;
  if (!config.gateway.publicRead && !(await hasValidToken(mirror))) {
    throw new UsageError(
      [
        'With --host, clients need a token, and this mirror has none that is valid. Make one:',
        `  koji-mirror token add admin --fetch --status --local ${shellWord(dir)}`,
        'Or let anyone read: set gateway.publicRead to true in the configuration file.',
      ].join('\n'),
    );
  }
  const eventTokens = eventTokensOf(env);
  return {
    access: accessOf(config.gateway, async () => [], tokenFinder(table, now)),
    eventTokens: async () => eventTokens,
  };
}

async function hasValidToken({ table, now }: Worker): Promise<boolean> {
  return (await listTokens(table)).some((token) => !hasExpired(token, now()));
}

/** Without one, no message is taken. */
function eventTokensOf(env: NodeJS.ProcessEnv): string[] {
  const token = env[EVENTS_VARIABLE]?.trim();
  if (!token) return [];
  if (/^[!-~]{16,}$/.test(token)) return [token];
  throw new UsageError(
    `${EVENTS_VARIABLE} must be at least 16 ASCII characters, with no spaces. Make one with: openssl rand -hex 24`,
  );
}
