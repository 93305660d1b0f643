export interface Request {
  readonly method: string;
  /** Still percent-encoded, and without the query. */
  readonly rawPath: string;
  readonly query: URLSearchParams;
  /** With names in lower case. */
  readonly headers: Readonly<Record<string, string | undefined>>;
  /** Where clients reach this gateway, with no trailing slash. */
  readonly baseUrl: string;
  /** Names a caller from the stack's own account whom IAM has let in, and who therefore needs no token. */
  readonly iamCaller?: string | undefined;
  /** The address of whoever connected, for the access log. */
  readonly client?: string | undefined;
  /** Aborts when there is no longer any point in waiting for something on the client's behalf. */
  readonly signal: AbortSignal;
  /** Throws HttpError 413 if the body is longer. */
  readBody(maxBytes: number): Promise<Buffer>;
}

export interface Response {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  /** A stream only in local mode. */
  readonly body?: string | AsyncIterable<Buffer>;
  /** It is right for anyone who may read it, for as long as `latestId` stays. */
  readonly cacheable?: boolean;
  /** The compose that the path's `latest-` name pointed to. */
  readonly latestId?: string | undefined;
}

/** Ends a request. The client sees the message, so it must hold no address or error text from upstream. */
export class HttpError extends Error {
  override readonly name = 'HttpError';
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;

  constructor(status: number, message: string, headers: Record<string, string> = {}) {
    super(message);
    this.status = status;
    this.headers = headers;
  }
}

export function tryLater(message: string): HttpError {
  return new HttpError(503, message, { 'retry-after': '10' });
}

export function bodyTooLarge(maxBytes: number): HttpError {
  return new HttpError(413, `The body is over the limit of ${maxBytes} bytes.`);
}

export function textResponse(status: number, text: string, headers: Record<string, string> = {}): Response {
  return { status, headers: { 'content-type': 'text/plain; charset=utf-8', ...headers }, body: text };
}

export function jsonResponse(value: object, status = 200): Response {
  return { status, headers: { 'content-type': 'application/json' }, body: `${JSON.stringify(value, null, 2)}\n` };
}

export function redirect(location: string, status = 302): Response {
  return { status, headers: { location } };
}

export function wantsHtml({ headers }: Request): boolean {
  return headers.accept?.includes('text/html') ?? false;
}

/** The gateway's top, without the host and with a final slash. A proxy may serve the gateway under a path. */
export function topOf({ baseUrl }: Request): string {
  return new URL(`${baseUrl}/`).pathname;
}
