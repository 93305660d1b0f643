// /healthz and /metrics. They are about one process and its disk, so a stack's gateway has neither.
import { type Access, authorize, OPEN, statusIsClosed, unauthorized } from '../../shared/gateway/access.ts';
import { HttpError, type Request, type Response, textResponse, wantsHtml } from '../../shared/gateway/http.ts';
import type { LocalMirror } from '../local/mirror.ts';
import type { Monitoring } from '../local/server.ts';
import type { Counters } from './counters.ts';
import { readGauges } from './gauges.ts';
import type { Health } from './health.ts';
import { PROMETHEUS_TYPE, prometheusText } from './prometheus.ts';

const NO_STORE = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };

export function monitoringOf(mirror: LocalMirror, dir: string, health: Health, counters: Counters): Monitoring {
  async function healthz(): Promise<Response> {
    return (await health.check()) ? textResponse(200, 'ok\n', NO_STORE) : textResponse(503, 'not ok\n', NO_STORE);
  }

  async function metrics(access: Access, request: Request): Promise<Response> {
    await requireStatus(access, request);
    const text = prometheusText([
      ['koji_mirror_healthy', '1 if /healthz answers 200.', Number(await health.check())],
      ...(await readGauges(mirror, dir)),
      ...counters.families(),
    ]);
    return textResponse(200, text, { ...NO_STORE, 'content-type': PROMETHEUS_TYPE });
  }

  return {
    answered: (status) => counters.answered(status),
    route(access, request) {
      const { method, rawPath } = request;
      if (method !== 'GET' && method !== 'HEAD') return undefined;
      if (rawPath === '/healthz') return healthz();
      return rawPath === '/metrics' ? metrics(access, request) : undefined;
    },
  };
}

async function requireStatus(access: Access, request: Request): Promise<void> {
  const { name, maySeeStatus } = await authorize(access, request);
  if (maySeeStatus) return;
  if (access === OPEN) throw statusIsClosed();
  const message = 'The metrics need a token that was made with: koji-mirror token add NAME --status';
  // A browser gets the form, to sign in with another token.
  throw name === undefined || wantsHtml(request) ? unauthorized(message) : new HttpError(403, message);
}
