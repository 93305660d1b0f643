// HTTP as Lambda is given it: by a Function URL in payload format 2.0, or by a private API in 1.0.
import type {
  APIGatewayEventRequestContextIAMAuthorizer,
  APIGatewayProxyEvent,
  APIGatewayProxyEventV2,
  APIGatewayProxyStructuredResultV2,
} from 'aws-lambda';
import { HOST_HEADER, PATH_HEADER, QUERY_HEADER } from '../../shared/deployment/cloudfront.ts';
import { CLOUDFRONT_WAIT_SECONDS, PRIVATE_API_WAIT_SECONDS } from '../../shared/deployment/front-doors.ts';
import { bodyTooLarge, type Request, type Response } from '../../shared/gateway/http.ts';

type UrlEvent = APIGatewayProxyEventV2 & {
  /** Set by `koji-mirror --stack`. No HTTP request can set it, so its sender was allowed to call the function. */
  readonly fromCommand?: boolean;
  readonly requestContext: { readonly authorizer?: Partial<APIGatewayEventRequestContextIAMAuthorizer> };
};
export type HttpEvent = UrlEvent | APIGatewayProxyEvent;
export type HttpResult = APIGatewayProxyStructuredResultV2;

/** To answer before whatever stands in front gives up. */
const ANSWER_SECONDS = 5;

interface Setting {
  readonly configuredUrl: string | undefined;
  /** The stack's AWS account. */
  readonly account: string | undefined;
  readonly signal: AbortSignal;
}

export function requestOf(event: HttpEvent, { configuredUrl, account, signal }: Setting): Request {
  const headers = Object.fromEntries(
    Object.entries(event.headers ?? {}).map(([name, text]) => [name.toLowerCase(), text]),
  );
  const origin = (host: string | undefined): string =>
    `${headers['x-forwarded-proto'] === 'http' ? 'http' : 'https'}://${host}`;
  const within = (seconds: number): AbortSignal =>
    AbortSignal.any([signal, AbortSignal.timeout((seconds - ANSWER_SECONDS) * 1000)]);
  const readBody = async (maxBytes: number): Promise<Buffer> => {
    const body = Buffer.from(event.body ?? '', event.isBase64Encoded ? 'base64' : 'utf8');
    if (body.length > maxBytes) throw bodyTooLarge(maxBytes);
    return body;
  };
  if ('httpMethod' in event) {
    const baseUrl = configuredUrl ?? `${origin(headers.host)}/${event.requestContext.stage}`;
    const patience = within(PRIVATE_API_WAIT_SECONDS);
    const query = new URLSearchParams(
      Object.entries(event.queryStringParameters ?? {}).map(([name, text = '']): [string, string] => [name, text]),
    );
    return { method: event.httpMethod, rawPath: event.path, query, headers, baseUrl, signal: patience, readBody };
  }

  const { cookies, rawPath, requestContext } = event;
  const { [HOST_HEADER]: cloudFrontHost, [PATH_HEADER]: cloudFrontPath = '' } = headers;
  const caller = requestContext.authorizer?.iam;
  // CloudFront signs for every viewer, so its signature proves nothing about them.
  const isTrusted = caller && caller.accountId === account && cloudFrontHost === undefined;
  return {
    method: requestContext.http.method,
    // Anyone can send that header to a public URL, and the path is logged where alarms look for words.
    rawPath: /^\/[\w.~%/-]*$/.test(cloudFrontPath) ? cloudFrontPath : rawPath,
    query: new URLSearchParams(headers[QUERY_HEADER] ?? event.rawQueryString),
    headers: { ...headers, cookie: cookies?.join('; ') ?? headers.cookie },
    baseUrl: configuredUrl ?? origin(cloudFrontHost ?? requestContext.domainName),
    iamCaller: isTrusted ? caller.userArn : event.fromCommand ? '(command)' : undefined,
    signal: cloudFrontHost === undefined ? signal : within(CLOUDFRONT_WAIT_SECONDS),
    readBody,
  };
}

export function resultOf(event: HttpEvent, { status, headers, body }: Response): HttpResult {
  if (typeof body === 'object') throw new Error('Lambda cannot carry a file. Redirect to S3 instead.');
  if ('httpMethod' in event) return { statusCode: status, headers, body };
  const { 'set-cookie': cookie, ...others } = headers;
  return { statusCode: status, headers: others, cookies: cookie === undefined ? undefined : [cookie], body };
}
