import { messageOf } from '../errors.ts';
import { authorize } from './access.ts';
import { serveComposes } from './compose-route.ts';
import { receiveEvent } from './events-route.ts';
import { frontPage } from './front-page.ts';
import type { Gateway } from './gateway.ts';
import { HttpError, type Request, type Response, textResponse, tryLater, wantsHtml } from './http.ts';
import { serveKoji } from './koji-route.ts';
import { parsePath } from './request-path.ts';
import { signIn, signInPage } from './sign-in.ts';

/** Answers any request, and never throws. The caller drops the body of an answer to HEAD. */
export async function handle(gateway: Gateway, request: Request): Promise<Response> {
  const response = await route(gateway, request).catch((error: unknown) => errorResponse(gateway, request, error));
  const length =
    typeof response.body === 'string' ? { 'content-length': String(Buffer.byteLength(response.body)) } : undefined;
  const always = { 'cache-control': 'private, no-cache', 'x-content-type-options': 'nosniff' };
  return { ...response, headers: { ...always, ...length, ...response.headers } };
}

async function route(gateway: Gateway, request: Request): Promise<Response> {
  const { method, rawPath } = request;
  if (method === 'POST' && rawPath === '/sign-in') return signIn(gateway.access, request);
  if (rawPath === '/events') return receiveEvent(gateway.events, gateway.mirror.telemetry, request);
  if (method !== 'GET' && method !== 'HEAD')
    throw new HttpError(405, 'Only GET and HEAD are allowed.', { allow: 'GET, HEAD' });
  const { segments, isDirectory } = parsePath(rawPath);
  const { mayFetch } = await authorize(gateway.access, request);

  const [top, ...rest] = segments;
  if (top === undefined) return frontPage(gateway, request);
  if (top === 'koji') return serveKoji(gateway, request, { segments: rest, isDirectory }, mayFetch);
  if (top === 'composes') return serveComposes(gateway, request, { segments: rest, isDirectory });
  throw new HttpError(404, 'There is nothing here. GET / says what there is.');
}

function errorResponse({ mirror }: Gateway, request: Request, error: unknown): Response {
  if (!(error instanceof HttpError)) mirror.telemetry.log('error', messageOf(error), { path: request.rawPath });
  const refusal =
    error instanceof HttpError ? error : tryLater("The mirror cannot answer now. The gateway's log has the cause.");
  if (refusal.status >= 500) mirror.telemetry.measure('GatewayErrors', 1);
  if (refusal.status === 401 && wantsHtml(request)) return signInPage(refusal);
  return textResponse(refusal.status, `${refusal.message}\n`, refusal.headers);
}
