import type { Compose } from '../catalog/composes.ts';
import type { DirectoryFile } from '../catalog/directories.ts';
import { getLatest, type Latest, latestKey, movedAtMs, recentlyLatest } from '../catalog/latest.ts';
import { composeKey, ERRORS_PATH, isPackagePath, KEYS_PATH } from '../catalog/names.ts';
import { openOwnFile } from '../catalog/own-files.ts';
import { isKeyPath } from '../catalog/trust.ts';
import { keyLinks, repoFile } from '../compose/repo-file.ts';
import { treeFor } from '../koji/arches.ts';
import { kojiKey, recordKey } from '../mirror/records.ts';
import { readObject } from '../storage/object-store.ts';
import { readAhead, type Table } from '../storage/table.ts';
import { type Consumer, mayRead, outOfScope } from './access.ts';
import { deliverMirrored, deliverOwn } from './compose-delivery.ts';
import type { ComposeIndex } from './compose-index.ts';
import { answerHead, describe, type Servable } from './delivery.ts';
import type { Gateway } from './gateway.ts';
import { HttpError, type Request, type Response, redirect, textResponse } from './http.ts';
import type { Visit } from './mirrored-file.ts';
import { composesPage } from './pages/composes.ts';
import { directoryPage } from './pages/directory.ts';
import type { RequestPath } from './request-path.ts';

/** One request for something in a compose. */
interface ComposeVisit extends Visit {
  /** The compose's ID, or a `latest-` name. */
  readonly name: string;
  readonly latest: Latest | undefined;
  /** The table, with what was read ahead for this request. */
  readonly items: Pick<Table, 'get'>;
}

/** Serves `/composes/…` in Pungi's layout. */
export async function serveComposes(
  gateway: Gateway,
  request: Request,
  { segments, isDirectory }: RequestPath,
  consumer: Consumer,
): Promise<Response> {
  const [name, ...rest] = segments;
  if (name === undefined) return isDirectory ? composesPage({ gateway, request, consumer }) : withSlash(request, []);

  const isLatest = name.startsWith('latest-');
  const items = isLatest ? await readWithLatest(gateway, name, rest) : gateway.mirror.table;
  const latest = isLatest ? await getLatest(items, name) : undefined;
  const compose = await gateway.composes.compose(latest?.id ?? name);
  if (!compose) throw new HttpError(404, 'There is no such compose. It may have expired.');
  if (latest) gateway.composes.lastSeen.set(name, compose);
  if (!mayRead(consumer, compose)) throw outOfScope(consumer);
  if (isDirectory) return directoryPage({ gateway, request, consumer }, compose, name, directoryOf([...rest, '']));
  const response = await serveInCompose({ gateway, request, consumer, name, latest, items }, compose, rest);
  return { ...response, latestId: latest?.id };
}

/** `latest` seldom moves, so the record of the package that it led to last time is read in the same request. */
async function readWithLatest(
  { mirror, composes }: Gateway,
  name: string,
  segments: readonly string[],
): Promise<ComposeVisit['items']> {
  const compose = composes.lastSeen.get(name);
  const isPackage = compose && !mirror.store.headIsFree && isPackagePath(segments.join('/'));
  // That compose may have gone since.
  const file = isPackage && (await fileOf(composes, compose, inOwnTree(compose, segments)).catch(() => undefined));
  if (!file || file.kojiPath === undefined) return mirror.table;
  return readAhead(mirror.table, [latestKey(name), recordKey(kojiKey(file.kojiPath))]);
}

function withSlash({ baseUrl }: Request, segments: readonly string[]): Response {
  return redirect(`${baseUrl}/composes/${segments.map((part) => `${encodeURIComponent(part)}/`).join('')}`, 301);
}

async function serveInCompose(visit: ComposeVisit, compose: Compose, rest: readonly string[]): Promise<Response> {
  const { gateway, request, name, latest } = visit;
  const path = rest.join('/');
  if (path === '') return withSlash(request, [name]);
  if (compose.status !== 'FINISHED') return serveUnfinished(visit, compose, path);

  const variant = Object.keys(compose.variants).find((uid) => path === `${uid}.repo`);
  if (variant !== undefined) {
    const url = `${request.baseUrl}/composes/${name}`;
    return textResponse(200, repoFile(compose, variant, url, gateway.access.anonymous === 'nothing'));
  }
  const keyUrl = keyLinks(compose.publicKeys).get(path);
  if (keyUrl !== undefined) return redirect(new URL(keyUrl).href);
  const served = await serveFile(visit, compose, inOwnTree(compose, rest));
  if (served) return served;
  // A saved .repo file may name a key that has been dropped since, and dnf gives up at a key that it cannot get.
  if (latest && isKeyPath(path)) return redirect(`${request.baseUrl}/composes/${name}/${KEYS_PATH}`);
  const directories = await gateway.composes.directories(compose);
  if ([...directories.keys()].some((directory) => directory.startsWith(`${path}/`)))
    return withSlash(request, [name, ...rest]);

  // `latest` may have moved since this client read repomd.xml.
  const namedByRepodata = (rest.at(-2) === 'repodata' && !isRepomd(rest)) || isPackagePath(path);
  for (const id of latest && namedByRepodata ? recentlyLatest(latest, gateway.mirror.now()) : []) {
    const earlier = await gateway.composes.compose(id);
    if (earlier?.status !== 'FINISHED' || !mayRead(visit.consumer, earlier)) continue;
    const response = await serveFile(visit, earlier, inOwnTree(earlier, rest));
    if (response) return response;
  }
  throw new HttpError(404, 'This compose has no such file.');
}

async function serveUnfinished(
  { gateway: { mirror, deliver }, request }: Visit,
  compose: Compose,
  path: string,
): Promise<Response> {
  if (path === 'STATUS') return textResponse(200, `${compose.status}\n`);
  if (path === 'COMPOSE_ID') return textResponse(200, compose.id);
  const key = composeKey(compose.id, path);
  const info = path === ERRORS_PATH ? await mirror.store.head(key) : undefined;
  const errors = info && { ...info, key, name: path };
  const response = errors && (request.method === 'HEAD' ? answerHead(errors, request) : await deliver(errors, request));
  if (!response) throw new HttpError(404, `This compose is ${compose.status}, and has no such file.`);
  return response;
}

/** These keep their names from compose to compose, and are of use only together. */
function isRepomd(segments: readonly string[]): boolean {
  return segments.at(-1) === 'repomd.xml' || segments.at(-1) === 'repomd.xml.asc';
}

/** dnf asks for a tree such as i686 or x86_64_v2 by its `$basearch`. */
function inOwnTree({ variants }: Compose, segments: readonly string[]): readonly string[] {
  const [top, variant = '', asked = '', ...rest] = segments;
  const arch = top === 'compose' && Object.hasOwn(variants, variant) && treeFor(variants[variant] ?? [], asked);
  return arch ? ['compose', variant, arch, ...rest] : segments;
}

function directoryOf(segments: readonly string[]): string {
  return segments
    .slice(0, -1)
    .map((segment) => `${segment}/`)
    .join('');
}

async function fileOf(
  composes: ComposeIndex,
  compose: Compose,
  segments: readonly string[],
): Promise<DirectoryFile | undefined> {
  return (await composes.files(compose, directoryOf(segments))).get(segments.at(-1) ?? '');
}

/** Undefined if the compose has no such file. */
async function serveFile(
  { gateway, request, latest, items }: ComposeVisit,
  compose: Compose,
  segments: readonly string[],
): Promise<Response | undefined> {
  const file = await fileOf(gateway.composes, compose, segments);
  if (!file) return undefined;
  const key = composeKey(compose.id, segments.join('/'));
  const object: Servable = { ...file, key, modifiedAtMs: latest ? movedAtMs(latest) : compose.startedAtMs };
  if (request.method === 'HEAD') return answerHead(object, request);
  if (latest && isRepomd(segments) && !gateway.mirror.store.headIsFree) {
    // S3 would judge a condition by when the file was written, which need not be the order in which `latest` moved.
    const text = await readObject(gateway.mirror.store, key);
    if (text) return { ...describe(object), body: text.toString() };
  }
  const response = await (file.kojiPath === undefined
    ? deliverOwn(gateway, request, object, file, () =>
        openOwnFile(gateway.mirror.store, compose.id, segments.join('/')),
      )
    : deliverMirrored(gateway, request, object, file, items));
  if (!response) throw new Error(`${key} is missing or damaged. Run: koji-mirror verify ${compose.id} --repair`);
  return response;
}
