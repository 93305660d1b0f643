// CloudFront runs this before its cache, on every request. Its runtime takes 10 KB of code, and lacks destructuring,
// for-of, and await inside an argument.
import cloudfront from 'cloudfront';
// biome-ignore lint/style/useNodejsImportProtocol: this is CloudFront's own module.
import crypto from 'crypto';
import {
  encodeName,
  FULL_SCOPE,
  HOST_HEADER,
  LATEST_HEADER,
  LATEST_KEY,
  OBJECT_TYPES,
  OBJECTS_DIRECTORY,
  PATH_HEADER,
  QUERY_HEADER,
  SCOPE_HEADER,
  TOKEN_HEADER,
  TOKEN_KEY,
  type TokenEntry,
} from '../../shared/deployment/cloudfront.ts';

/** The stack appends this to the code. */
declare const PUBLIC_READ: boolean;

type Fields = Record<string, { value: string } | undefined>;

interface ViewerRequest {
  method: string;
  uri: string;
  querystring: Fields;
  headers: Fields;
}

interface Refusal {
  statusCode: number;
  headers: Fields;
  body: string;
}

const store = cloudfront.kvs();

export async function handler(event: { request: ViewerRequest }): Promise<ViewerRequest | Refusal> {
  const request = event.request;
  const names = namesIn(request.uri);
  if (!names) return refusal(400, 'The path has a dot segment or an encoded slash, or is not UTF-8.');
  const token = tokenOf(request.headers);
  const holder = await holderOf(token);
  // The gateway checks the events token, and nothing that is posted is cached.
  const isMessage = request.method === 'POST' && names.join('/') === 'events';
  // The gateway refuses these too, but only a refusal from here makes a browser ask for the token.
  const isStatus = names[0] === 'status' || names[0] === 'runs';
  const mayPass = holder !== undefined || (PUBLIC_READ && !isStatus) || isMessage;
  const consumer = holder ? holder.name : null;
  console.log(JSON.stringify({ consumer: consumer, method: request.method, path: request.uri, passed: mayPass }));
  if (!mayPass)
    return refusal(
      401,
      token ? 'That token is not valid.' : 'This mirror needs a token, as a Basic password or as a Bearer token.',
    );

  const latest = await latestOf(names);
  const path = pathOf(names) + (names.length > 0 && request.uri.endsWith('/') ? '/' : '');
  const headers = request.headers;
  // Whatever the viewer sent under these names is replaced.
  setField(headers, 'authorization', undefined);
  setField(headers, TOKEN_HEADER, token);
  setField(headers, HOST_HEADER, fieldOf(headers, 'host'));
  setField(headers, PATH_HEADER, path);
  setField(headers, QUERY_HEADER, names[0] === OBJECTS_DIRECTORY ? undefined : queryOf(request.querystring));
  setField(headers, SCOPE_HEADER, holder && !PUBLIC_READ ? holder.scope : FULL_SCOPE);
  setField(headers, LATEST_HEADER, latest);
  if (names[0] === OBJECTS_DIRECTORY) return forBucket(request, names.slice(1));
  request.uri = path.replace(/%/g, '_');
  request.querystring = {};
  return request;
}

/** Only the gateway tells a version's ID, and only to those who may read it. */
function forBucket(request: ViewerRequest, names: string[]): ViewerRequest | Refusal {
  const version = decoded(fieldOf(request.querystring, 'versionId') || '');
  const type = decoded(fieldOf(request.querystring, 'response-content-type') || '');
  if (names.length === 0 || !version || version === 'null' || !type || OBJECT_TYPES.indexOf(type) < 0) {
    return refusal(403, 'Ask for the file by its own path, and follow the redirect.');
  }
  request.uri = pathOf(names);
  request.querystring = {
    versionId: { value: encodeName(version) },
    'response-content-type': { value: encodeName(type) },
  };
  return request;
}

/** Undefined for a path that an origin might read as another. */
function namesIn(uri: string): string[] | undefined {
  const names = uri
    .split('/')
    .filter((name) => name !== '')
    .map((name) => decoded(name) || '.');
  return names.some((name) => name === '.' || name === '..' || name.indexOf('/') >= 0) ? undefined : names;
}

function pathOf(names: string[]): string {
  return `/${names.map(encodeName).join('/')}`;
}

/** Names and values come still encoded, but a client may have left bare what no header can hold. */
function queryOf(fields: Fields): string | undefined {
  const pairs = Object.keys(fields).map((name) => `${name}=${fieldOf(fields, name)}`);
  return pairs.join('&').replace(/[^!-~]+/g, encodeName) || undefined;
}

function decoded(text: string): string | undefined {
  try {
    return decodeURIComponent(text);
  } catch {
    return undefined;
  }
}

function tokenOf(headers: Fields): string | undefined {
  const match = /^(basic|bearer) +(\S+)$/i.exec((fieldOf(headers, 'authorization') || '').trim());
  let token = fieldOf(headers, TOKEN_HEADER) || (match ? String(match[2]) : '');
  if (match && token === match[2] && /^basic/i.test(match[0])) {
    const pair = Buffer.from(token, 'base64').toString().split(':');
    token = pair.slice(1).join(':') || String(pair[0]);
  }
  // It goes on in a header.
  return /^[ -~]+$/.test(token) ? token : undefined;
}

async function holderOf(token: string | undefined): Promise<TokenEntry | undefined> {
  if (token === undefined) return undefined;
  const text = await lookUp(TOKEN_KEY + crypto.createHash('sha256').update(token).digest('hex'));
  const entry: TokenEntry | undefined = text === undefined ? undefined : JSON.parse(text);
  return entry && (entry.expiresAtMs === undefined || entry.expiresAtMs > Date.now()) ? entry : undefined;
}

async function latestOf(names: string[]): Promise<string | undefined> {
  const name = names[1] || '';
  return names[0] === 'composes' && name.startsWith('latest-') ? lookUp(LATEST_KEY + name) : undefined;
}

async function lookUp(key: string): Promise<string | undefined> {
  try {
    return await store.get(key);
  } catch {
    return undefined;
  }
}

function fieldOf(fields: Fields, name: string): string | undefined {
  const field = fields[name];
  return field ? field.value : undefined;
}

function setField(fields: Fields, name: string, value: string | undefined): void {
  if (value === undefined) delete fields[name];
  else fields[name] = { value: value };
}

function refusal(statusCode: number, message: string): Refusal {
  const headers: Fields = { 'content-type': { value: 'text/plain' }, 'cache-control': { value: 'no-store' } };
  if (statusCode === 401) headers['www-authenticate'] = { value: 'Basic realm="koji-mirror"' };
  return { statusCode: statusCode, headers: headers, body: `${message}\n` };
}
