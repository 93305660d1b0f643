import { createHash, createHmac } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { CEPH_CREDENTIALS } from '../servers/ceph.ts';
import { REGION } from './stack.ts';

export interface HttpRequest {
  method: string;
  /** Decoded as S3 does it, so a bare + is a space. */
  path: string;
  query: URLSearchParams;
  headers: IncomingHttpHeaders;
}

const PRESIGNING = /^X-Amz-(Algorithm|Credential|Date|Expires|SignedHeaders|Signature|Security-Token|Content-Sha256)$/;

export const sha256Hex = (data: string | Buffer) => createHash('sha256').update(data).digest('hex');

const encode = (text: string) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`);
const encodePath = (path: string) => path.split('/').map(encode).join('/');
const encodeQuery = (pairs: string[][]) =>
  pairs
    .map((pair) => pair.map(encode))
    .sort(([left], [right]) => (left < right ? -1 : 1))
    .map((pair) => pair.join('='))
    .join('&');

/** Who a request says that it is from, in its header or its query. Undefined if it is not signed. */
export function claimOf({ headers, query }: HttpRequest) {
  const field = (name: string) =>
    query.get(`X-Amz-${name}`) ?? new RegExp(`${name}=([^, ]+)`).exec(headers.authorization ?? '')?.[1];
  const credential = field('Credential');
  if (!credential) return undefined;
  const [accessKeyId, ...scope] = credential.split('/');
  const date = query.get('X-Amz-Date') ?? String(headers['x-amz-date']);
  const signedAtMs = Date.parse(date.replace(/(....)(..)(..T..)(..)(..)/, '$1-$2-$3:$4:$5'));
  return {
    accessKeyId,
    service: scope[2],
    scope,
    date,
    signedHeaders: field('SignedHeaders')?.split(';') ?? [],
    signature: field('Signature'),
    /** Only for a presigned URL. */
    expiresAtMs: query.has('X-Amz-Expires') ? signedAtMs + Number(query.get('X-Amz-Expires')) * 1000 : undefined,
  };
}

export function signatureOf(request: HttpRequest, { scope, date, signedHeaders }, payloadHash: string, secret: string) {
  const canonical = [
    request.method,
    encodePath(request.path),
    encodeQuery([...request.query].filter(([name]) => name !== 'X-Amz-Signature')),
    ...signedHeaders.map((name) => `${name}:${String(request.headers[name]).trim().replace(/\s+/g, ' ')}`),
    '',
    signedHeaders.join(';'),
    payloadHash,
  ].join('\n');
  const text = ['AWS4-HMAC-SHA256', date, scope.join('/'), sha256Hex(canonical)].join('\n');
  const hmac = (key, data: string) => createHmac('sha256', key).update(data).digest();
  return [...scope, text].reduce(hmac, `AWS4${secret}`).toString('hex');
}

/** The same request from the one user that Ceph knows. */
export function signedForCeph(request: HttpRequest) {
  const date = new Date().toISOString().replace(/[-:]|\.\d+/g, '');
  const { 'x-amz-security-token': _, ...kept } = request.headers;
  const headers = { 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD', ...kept, 'x-amz-date': date };
  const query = new URLSearchParams([...request.query].filter(([name]) => !PRESIGNING.test(name)));
  const signedHeaders = Object.keys(headers)
    .filter((name) => /^(host$|content-(type|md5)$|x-amz-)/.test(name))
    .sort();
  const scope = [date.slice(0, 8), REGION, 's3', 'aws4_request'];
  const { accessKeyId, secretAccessKey } = CEPH_CREDENTIALS;
  const claim = { scope, date, signedHeaders };
  const signature = signatureOf(
    { ...request, headers, query },
    claim,
    headers['x-amz-content-sha256'],
    secretAccessKey,
  );
  const fields = `Credential=${accessKeyId}/${scope.join('/')}, SignedHeaders=${signedHeaders.join(';')}`;
  return {
    path: encodePath(request.path) + (query.size > 0 ? `?${encodeQuery([...query])}` : ''),
    headers: { ...headers, authorization: `AWS4-HMAC-SHA256 ${fields}, Signature=${signature}` },
  };
}
