import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { buffer } from 'node:stream/consumers';
import type { Lambda } from './lambda.ts';
import type { Resource, Stack } from './stack.ts';

const MAX_PAYLOAD_BYTES = 6 * 1024 * 1024;
const RENAMED = /^(www-authenticate|authorization|connection|date|server)$/i;
const TEXT = /^(text\/|application\/(json|xml|javascript))/;

/** Answers HTTP as a Function URL does, with payload format 2.0. */
export function functionUrlListener(stack: Stack, { props }: Resource, lambda: Lambda) {
  if (props.AuthType !== 'NONE' || props.InvokeMode === 'RESPONSE_STREAM') {
    throw new Error('The rehearsal knows only buffered Function URLs without IAM. Teach it the others.');
  }
  const isPublic = ['lambda:InvokeFunctionUrl', 'lambda:InvokeFunction'].every((action) =>
    permits(stack, lambda, '*', action),
  );

  return async (req: IncomingMessage, res: ServerResponse) => {
    const refuse = (status: number, Message: string) =>
      res.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify({ Message }));
    const body = await buffer(req).catch(() => undefined);
    if (!body) return;
    if (!isPublic) return refuse(403, 'Forbidden');
    const event = eventOf(req, body);
    if (isTooLarge(event)) return refuse(413, 'Request too large');
    const { result = null, error } = await lambda.invoke(event);
    if (error || isTooLarge(result)) return refuse(502, 'Internal Server Error');
    const reply = result?.statusCode ? result : { statusCode: 200, body: JSON.stringify(result) };
    const bytes = Buffer.from(reply.body ?? '', reply.isBase64Encoded ? 'base64' : 'utf8');
    try {
      res.setHeader('content-type', 'application/json');
      for (const [name, value] of Object.entries(reply.headers ?? {})) {
        res.setHeader(RENAMED.test(name) ? `x-amzn-remapped-${name}` : name, String(value));
      }
      if (reply.cookies) res.setHeader('set-cookie', reply.cookies);
    } catch {
      return refuse(502, 'Internal Server Error');
    }
    if (req.method !== 'HEAD') res.setHeader('content-length', bytes.length);
    res.writeHead(reply.statusCode).end(bytes);
  };
}

/** Whether the function's resource policy lets a principal in. */
export function permits(stack: Stack, lambda: Lambda, principal: string, action: string, sourceArn?: string) {
  return stack
    .ofType('AWS::Lambda::Permission')
    .some(
      ({ props }) =>
        stack.find(props.FunctionName) === lambda.resource &&
        props.Principal === principal &&
        props.Action === action &&
        (props.SourceArn ?? sourceArn) === sourceArn,
    );
}

function isTooLarge(payload: unknown) {
  return Buffer.byteLength(JSON.stringify(payload)) > MAX_PAYLOAD_BYTES;
}

function eventOf(req: IncomingMessage, body: Buffer) {
  const [, rawPath, rawQueryString] = /^([^?]*)\??(.*)$/.exec(req.url);
  const query = new URLSearchParams(rawQueryString);
  const isBase64Encoded = body.length > 0 && !TEXT.test(req.headers['content-type'] ?? '');
  const sourceIp = req.socket.remoteAddress;
  return {
    version: '2.0',
    routeKey: '$default',
    rawPath,
    rawQueryString,
    headers: { ...req.headers, 'x-forwarded-proto': 'http', 'x-forwarded-for': sourceIp },
    queryStringParameters: rawQueryString
      ? Object.fromEntries([...query.keys()].map((name) => [name, query.getAll(name).join()]))
      : undefined,
    requestContext: {
      accountId: 'anonymous',
      domainName: req.headers.host,
      http: { method: req.method, path: rawPath, protocol: 'HTTP/1.1', sourceIp, userAgent: req.headers['user-agent'] },
      requestId: randomUUID(),
      routeKey: '$default',
      stage: '$default',
      timeEpoch: Date.now(),
    },
    body: body.length > 0 ? body.toString(isBase64Encoded ? 'base64' : 'utf8') : undefined,
    isBase64Encoded,
  };
}
