import { createHash, randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { DeployedSettings, PROBE_EVENT } from '../../shared/deployment/probe.ts';
import { addToken, revokeToken } from '../../shared/gateway/tokens.ts';
import type { KojiFile } from '../../shared/koji/files.ts';
import { getRecords, kojiKey } from '../../shared/mirror/records.ts';
import { readFailures } from '../../shared/runs/failures.ts';
import { getRun, hasEnded } from '../../shared/runs/run.ts';
import { startRun } from '../../shared/runs/start.ts';
import { UsageError } from '../../shared/runtime/errors.ts';
import { check, type Finding, KojiProbe, skipped } from '../../shared/sync/probe.ts';
import type { PullRequest } from '../../shared/sync/pull-kind.ts';
import { interrupted } from '../interrupt.ts';
import type { CommonOptions } from '../options.ts';
import { Remote, TokenRefused } from '../pull/remote.ts';
import { invokeFunction } from '../stack-functions.ts';
import { bridgeToGateway } from '../stack-gateway.ts';
import { type Target, withTarget } from '../target.ts';
import { checkAlarms, checkBucket, checkTable } from './aws-settings.ts';

const FETCH_MS = 180_000;
/** For CloudFront to learn of a new token. */
const SPREAD_MS = 60_000;
const POLL_MS = 1000;
const TOKEN_MS = 600_000;

export function checkStack(options: CommonOptions): Promise<Finding[]> {
  return withTarget(options, {}, async (target) => {
    const { GatewayFunctionName, BucketName = '', TableName = '', AlarmTopicArn = '' } = target.outputs ?? {};
    if (!GatewayFunctionName)
      throw new UsageError(`Stack ${options.stack} is too old for doctor. Deploy this version to it.`);
    let probe: (KojiProbe & DeployedSettings) | undefined;
    const functions = await check(
      'functions',
      async () => {
        probe = KojiProbe.and(DeployedSettings).parse(await invokeFunction(GatewayFunctionName, PROBE_EVENT));
        return "The gateway's function runs, and reaches its bucket, table and secrets.";
      },
      'In a VPC, check the endpoints that docs/tasks/deployment.md lists.',
    );
    return [
      functions,
      ...(probe?.findings ?? []),
      ...(probe?.file
        ? await checkFile(target, GatewayFunctionName, probe.file, probe.publicRead)
        : [skipped('fetch', 'There is no file to try.')]),
      probe ? await checkBucket(BucketName, probe.rules) : skipped('bucket', "The gateway's function knows the rules."),
      await checkTable(TableName),
      await checkAlarms(AlarmTopicArn),
    ];
  });
}

/** Takes one file from Koji to a client, by each way in that this machine can use. */
async function checkFile(
  target: Target,
  functionName: string,
  file: KojiFile,
  publicRead: boolean,
): Promise<Finding[]> {
  const fetched = await check('fetch', () => fetchInStack(target, file));
  if (fetched.status !== 'ok') return [fetched, skipped('read', 'There is no stored file to try.')];
  const key = kojiKey(file.path);
  const sha256 = (await getRecords(target.table, [key])).get(key)?.stored?.sha256;
  const read = async (url: string, token: string): Promise<void> => {
    const remote = new Remote(url, 1, interrupted(), token);
    const bytes = await remote.read(key, file.sizeBytes * 2).finally(() => remote.close());
    const got = bytes && createHash('sha256').update(bytes).digest('hex');
    if (!got || got !== sha256)
      throw new Error(`${key} came with SHA-256 ${got ?? 'none'}, and its record has ${sha256}.`);
  };

  const bridge = await bridgeToGateway(functionName);
  const presigned = await check(
    'read',
    async () => {
      await read(bridge.url, '');
      return 'A presigned URL gives the right bytes.';
    },
    "Check the bucket's policy, and that of its key.",
  ).finally(() => bridge.close());

  const { GatewayUrl, DomainUrl, PrivateUrl, GatewayAccess } = target.outputs ?? {};
  const doors = [...new Set([GatewayAccess === 'public' ? GatewayUrl : undefined, DomainUrl])].flatMap(
    (url) => url ?? [],
  );
  const findings = [fetched, presigned];
  for (const url of doors) {
    const cure = url === DomainUrl ? 'The name must point to the DistributionDomainName output.' : '';
    findings.push(
      await check(
        url === DomainUrl ? 'domain' : 'url',
        async () => {
          await withToken(target, (token) => patiently(() => read(url, token), url === DomainUrl ? SPREAD_MS : 0));
          if (
            !publicRead &&
            (await read(url, '').then(
              () => true,
              () => false,
            ))
          )
            throw new Error(`${url} serves a file without a token.`);
          return `${url} gives the right bytes${publicRead ? '' : ', and only with a token'}.`;
        },
        cure,
      ),
    );
  }
  return PrivateUrl
    ? [...findings, skipped('private', `From the VPC, try: curl -u mirror:TOKEN ${PrivateUrl}`)]
    : findings;
}

async function fetchInStack(target: Target, file: KojiFile): Promise<string> {
  const id = await startRun(target, { kind: 'pull', file } satisfies PullRequest);
  for (
    const untilMs = Date.now() + FETCH_MS;
    Date.now() < untilMs;
    await sleep(POLL_MS, undefined, { signal: interrupted() })
  ) {
    const run = await getRun(target, id);
    if (!run || !hasEnded(run)) continue;
    if (run.state !== 'failed') return `The workers ${run.fetched > 0 ? 'fetched' : 'had stored'} ${file.path}.`;
    throw new Error((await readFailures(target, run))[0]?.message ?? run.error);
  }
  throw new Error(
    `Run ${id} has not ended. See the logs of the plan and fetch functions, and the account's Lambda concurrency.`,
  );
}

async function withToken({ table, outputs, now }: Target, use: (token: string) => Promise<void>): Promise<void> {
  const sk = `doctor-${randomBytes(4).toString('hex')}`;
  const token = await addToken(table, { sk, mayFetch: false, createdAtMs: now(), expiresAtMs: now() + TOKEN_MS });
  try {
    if (outputs?.EdgeFunctionName) await invokeFunction(outputs.EdgeFunctionName, {});
    await use(token ?? '');
  } finally {
    await revokeToken(table, sk);
  }
}

/** Tries again while the token is refused. A gateway may have read the tokens a moment before this one was added. */
async function patiently(attempt: () => Promise<void>, waitMs: number): Promise<void> {
  for (const untilMs = Date.now() + waitMs + 2 * POLL_MS; ; await sleep(POLL_MS)) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof TokenRefused) || Date.now() > untilMs) throw error;
    }
  }
}
