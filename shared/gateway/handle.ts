import { createHash } from 'node:crypto';
import type { Runner } from '../runs/runner.ts';
import { messageOf } from '../runtime/errors.ts';
import { authorize, type Consumer, OPEN, outOfScope } from './access.ts';
import { isThroughCloudFront, withCaching } from './cached-delivery.ts';
import { serveComposes } from './compose-route.ts';
import { receiveEvent } from './events-route.ts';
import { frontPage } from './front-page.ts';
import type { Gateway } from './gateway.ts';
import { HttpError, type Request, type Response, textResponse, tryLater, wantsHtml } from './http.ts';
import { serveKoji } from './koji-route.ts';
import { mirrorRepo } from './mirror-repo.ts';
import { errorPage, isBrowser } from './pages/layout.ts';
import { servePage } from './pages/routes.ts';
import { checkPreconditions } from './preconditions.ts';
import { parsePath, type RequestPath } from './request-path.ts';
import { signIn, signInPage } from './sign-in.ts';
import { serveRepos, serveSnapshot } from './snapshot-route.ts';

/** Filled in once it is known who asks, so that the log names them even if they are then refused. */
interface Asking {
  consumer?: Consumer;
}

/** Answers any request, and never throws. */
export async function handle(gateway: Gateway, request: Request): Promise<Response> {
  const asking: Asking = {};
  const response = await route(gateway, request, asking)
    .then((routed) => withValidator(request, routed))
    .then(
      (routed) => finish(request, routed),
      (error: unknown) => refuse(gateway.mirror, request, error),
    );
  if (gateway.access !== OPEN) {
    const { method, rawPath: path, client } = request;
    const consumer = asking.consumer?.name ?? null;
    gateway.mirror.telemetry.log('info', 'Request', { consumer, client, method, path, status: response.status });
  }
  return response;
}

/** The answer to a request that ended in an error. Only an HttpError's own words reach the client. */
export function refuse({ telemetry }: Pick<Runner, 'telemetry'>, request: Request, error: unknown): Response {
  if (!(error instanceof HttpError)) telemetry.log('error', messageOf(error), { path: request.rawPath });
  const refusal =
    error instanceof HttpError ? error : tryLater("The mirror cannot answer now. The gateway's log has the cause.");
  const { status, message, headers } = refusal;
  if (status === 502 || status === 503) telemetry.measure('GatewayErrors', 1);
  // CloudFront lets no form's POST through to an origin that it signs for.
  const asksToSignIn = status === 401 && wantsHtml(request) && !isThroughCloudFront(request);
  if (asksToSignIn) return finish(request, signInPage(refusal, request));
  const answer = isBrowser(request) ? errorPage(request, status, message) : textResponse(status, `${message}\n`);
  return finish(request, { ...answer, headers: { ...answer.headers, ...headers } });
}

async function route(gateway: Gateway, request: Request, asking: Asking): Promise<Response> {
  const { method, rawPath } = request;
  if (rawPath === '/sign-in') return signIn(gateway.access, request);
  if (rawPath === '/events' && gateway.readOnly) throw new HttpError(403, 'A read-only mirror takes no messages.');
  if (rawPath === '/events') return receiveEvent(gateway.events, gateway.mirror.telemetry, request);
  if (method !== 'GET' && method !== 'HEAD')
    throw new HttpError(405, 'Only GET and HEAD are allowed.', { allow: 'GET, HEAD' });
  const path = parsePath(rawPath);
  asking.consumer = await authorize(gateway.access, request);
  return withCaching(request, await read(gateway, request, path, asking.consumer), asking.consumer.composes);
}

function read(gateway: Gateway, request: Request, path: RequestPath, consumer: Consumer): Promise<Response> {
  const [top, ...segments] = path.segments;
  const rest = { ...path, segments };
  if (top === undefined) return frontPage({ gateway, request, consumer });
  if (top === 'composes') return serveComposes(gateway, request, rest, consumer);
  if (top === 'mirror.repo' && segments.length === 0) return mirrorRepo(gateway, request, consumer);
  const page = servePage({ gateway, request, consumer }, path.segments);
  if (page) return page;
  if (consumer.composes) throw outOfScope(consumer);
  if (top === 'repos') return serveRepos({ gateway, request, consumer }, rest);
  if (top === 'snapshots') return serveSnapshot({ gateway, request, consumer }, rest);
  if (top === 'koji') return serveKoji(gateway, request, rest, consumer);
  throw new HttpError(404, 'There is nothing here. GET / says what there is.');
}

/** A page or a `.repo` file is made anew for each request, so only its text can say whether it has changed. */
function withValidator(request: Request, response: Response): Response {
  const { status, body } = response;
  if (status !== 200 || typeof body !== 'string' || request.method === 'POST') return response;
  const headers = { etag: `"${createHash('sha256').update(body).digest('hex')}"`, ...response.headers };
  return checkPreconditions(request, headers) ?? { status, headers, body };
}

function finish({ method }: Request, { status, headers, body }: Response): Response {
  const length = typeof body === 'string' ? { 'content-length': String(Buffer.byteLength(body)) } : undefined;
  const always = { 'cache-control': 'private, no-cache', 'x-content-type-options': 'nosniff' };
  return { status, headers: { ...always, ...length, ...headers }, body: method === 'HEAD' ? undefined : body };
}
