import { listComposes } from '../../shared/catalog/composes.ts';
import { addToken, hasExpired, listTokens, revokeToken, type Token } from '../../shared/gateway/tokens.ts';
import { messageOf, UsageError } from '../../shared/runtime/errors.ts';
import { DAY_MS } from '../../shared/runtime/time.ts';
import { isMirror } from '../local/layout.ts';
import { type CommonOptions, configFileOf } from '../options.ts';
import { columns, printNote, printResult } from '../output.ts';
import { type Target, withTarget } from '../target.ts';

export interface TokenOptions extends CommonOptions {
  readonly fetch?: boolean;
  readonly status?: boolean;
  readonly compose?: string[];
  readonly expires?: string;
}

/** The table remembers what CloudFront holds in one item, which has room for about three times as many. */
const MOST_TOKENS = 1000;

export async function tokenAdd(name: string, options: TokenOptions): Promise<boolean> {
  if (!/^[A-Za-z0-9][\w.@+-]{0,63}$/.test(name)) {
    throw new UsageError(`${JSON.stringify(name)} cannot name a token. Use up to 64 letters, digits and . _ @ + -`);
  }
  const composes = options.compose && [...new Set(options.compose)].sort();
  const createdAtMs = Date.now();
  const expiresAtMs = options.expires === undefined ? undefined : expiryOf(options.expires, createdAtMs);
  const rights = { mayFetch: options.fetch ?? false, maySeeStatus: options.status, composes };
  const token = { sk: name, ...rights, createdAtMs, expiresAtMs };
  // A new server needs a token before it can start. Without a configuration file, the path is more likely mistyped.
  const create = options.local !== undefined && !isMirror(options.local) && configFileOf(options) !== undefined;
  return withTokens(options, { create }, async (target) => {
    if (create) printNote(`Made a new mirror in ${options.local}.`);
    if ((await listTokens(target.table)).length >= MOST_TOKENS) {
      throw new Error(`This mirror has ${MOST_TOKENS} tokens, which is the limit. Revoke some.`);
    }
    const known = new Set(composes && (await listComposes(target.table)).map((compose) => compose.name));
    for (const unknown of composes?.filter((compose) => !known.has(compose)) ?? []) {
      printNote(`No compose is named ${unknown} yet. --compose takes a name from the configuration, not an ID.`);
    }
    const secret = await addToken(target.table, token);
    if (secret === undefined) throw new Error(`There is a token named ${name}. Revoke it, or choose another name.`);
    printResult(options.json, { ...reportOf(token), token: secret }, [secret]);
    if (!options.json) printNote(`That is the token of ${name}. It cannot be shown again.`);
    return tellCloudFront(target);
  });
}

export function tokenList(options: CommonOptions): Promise<boolean> {
  return withTokens(options, {}, async ({ table, now }) => {
    const tokens = await listTokens(table);
    const rows = tokens.map((token) => {
      const { name, scope, status, composes, createdAt, expiresAt } = reportOf(token);
      const expiry = `${expiresAt ?? 'never'}${hasExpired(token, now()) ? ' (expired)' : ''}`;
      const may = composes ? `read ${composes.join(', ')}` : `${scope}${status ? ', see status' : ''}`;
      return [name, may, createdAt, expiry];
    });
    const lines = rows.length > 0 ? columns([['NAME', 'MAY', 'CREATED', 'EXPIRES'], ...rows]) : ['No tokens yet.'];
    printResult(options.json, { tokens: tokens.map(reportOf) }, lines);
    return true;
  });
}

export function tokenRevoke(name: string, options: CommonOptions): Promise<boolean> {
  return withTokens(options, {}, async (target) => {
    const revoked = name !== '' && (await revokeToken(target.table, name));
    // Even if it was gone already: an earlier try may have got no further than the table.
    const ok = await tellCloudFront(target);
    if (!revoked) throw new Error(`There is no token named ${name}. List them with: koji-mirror token list`);
    printResult(options.json, { ok, name }, [`The token of ${name} is revoked.`]);
    return ok;
  });
}

function withTokens(
  options: CommonOptions,
  needs: { create?: boolean },
  use: (target: Target) => Promise<boolean>,
): Promise<boolean> {
  return withTarget(options, needs, (target) => {
    if (target.outputs && !target.outputs.GatewayFunctionName) {
      throw new UsageError(`Stack ${options.stack} is too old to know tokens by name. Deploy this version to it.`);
    }
    return use(target);
  });
}

async function tellCloudFront({ outputs }: Target): Promise<boolean> {
  if (!outputs?.EdgeFunctionName) return true;
  try {
    await (await import('../stack-functions.ts')).invokeFunction(outputs.EdgeFunctionName, {});
    return true;
  } catch (error) {
    printNote(`CloudFront has not been told yet, and the stack will try each minute. ${messageOf(error)}`);
    return false;
  }
}

/** A number of days or hours, a date, or a time with its zone. */
function expiryOf(text: string, nowMs: number): number {
  const [, count, unit] = /^(\d{1,5})([dh])$/.exec(text) ?? [];
  const [, date] = /^(\d{4}-\d\d-\d\d)(?:T\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d))?$/.exec(text) ?? [];
  // Date.parse takes the 30th of February for a day in March.
  const isDate = date !== undefined && new Date(date).toJSON()?.startsWith(date);
  const atMs = count
    ? nowMs + Number(count) * (unit === 'd' ? DAY_MS : DAY_MS / 24)
    : isDate
      ? Date.parse(text)
      : Number.NaN;
  if (Number.isNaN(atMs))
    throw new UsageError(`--expires ${text} is not like 90d, 12h, 2030-01-31 or 2030-01-31T12:00Z.`);
  if (atMs <= nowMs) throw new UsageError(`--expires ${text} is not in the future.`);
  return atMs;
}

interface TokenReport {
  readonly name: string;
  readonly scope: 'read' | 'fetch';
  readonly status: boolean;
  readonly composes: readonly string[] | null;
  readonly createdAt: string;
  readonly expiresAt: string | null;
}

function reportOf(token: Omit<Token, 'digest'>): TokenReport {
  const { sk, mayFetch, maySeeStatus = false, composes, createdAtMs, expiresAtMs } = token;
  return {
    name: sk,
    scope: mayFetch ? 'fetch' : 'read',
    status: maySeeStatus,
    composes: composes ?? null,
    createdAt: new Date(createdAtMs).toISOString(),
    expiresAt: expiresAtMs === undefined ? null : new Date(expiresAtMs).toISOString(),
  };
}
