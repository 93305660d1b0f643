// A directory of a compose. The top one also tells about the compose.
import type { Compose } from '../../catalog/composes.ts';
import { ERRORS_PATH } from '../../catalog/names.ts';
import { type Html, html } from '../html.ts';
import { HttpError, type Response } from '../http.ts';
import type { Visit } from '../mirrored-file.ts';
import { aboutCompose } from './compose.ts';
import { framed, isBrowser } from './layout.ts';
import { card, heading } from './parts.ts';
import { number, size } from './words.ts';

/** A Function URL carries 6 MB. */
const MOST_FILES = 20_000;
/** What a browser is shown until it asks for all. */
const FIRST_FILES = 50;

type Entry = readonly [name: string, sizeBytes?: number];

/** `name` is the compose's ID or a `latest-` name, and `directory` is '' or ends in a slash. */
export async function directoryPage(
  visit: Visit,
  compose: Compose,
  name: string,
  directory: string,
): Promise<Response> {
  const { request } = visit;
  const isBrief = isBrowser(request) && !request.query.has('all');
  const most = isBrief ? FIRST_FILES : MOST_FILES;
  const { others, files } = await entriesOf(visit, compose, directory, isBrief);
  if (others.length + files.length === 0) throw new HttpError(404, 'This compose has no such directory.');
  const write = isBrowser(request) ? size : String;
  const rows = [...others, ...files.slice(0, most)].map(
    ([entry, bytes]) =>
      html`<tr><td><a href="${entry.split('/').map(encodeURIComponent).join('/')}">${entry}</a><td>${bytes !== undefined && write(bytes)}\n`,
  );
  const cut =
    files.length > most &&
    (isBrief
      ? html`<p>These are the first ${most} files. <a href="?all">Show all files</a></p>`
      : html`<p>These are the first ${number(most)} of ${number(files.length)} files. manifest.json lists all.</p>`);
  const listing = card(
    'Files',
    html`<table class="files"><caption class="unseen">Files</caption><thead><tr><th scope="col">Name<th scope="col">Size</thead><tbody>\n<tr><td><a href="../">../</a><td>\n${rows}</table>${cut}`,
  );
  const content =
    directory === ''
      ? await aboutCompose(visit, name, compose, listing)
      : html`${heading(`${directory.split('/').at(-2)}/`, trailTo(name, directory))}${listing}`;
  return framed(visit, { section: 'Composes', title: `${name}/${directory}` }, content);
}

function trailTo(name: string, directory: string): Html[] {
  const above = [name, ...directory.split('/').slice(0, -2)];
  return above.map((each, at) => html`<a href="${'../'.repeat(above.length - at)}">${each}</a> / `);
}

async function entriesOf(
  { gateway: { composes } }: Visit,
  compose: Compose,
  directory: string,
  isBrief: boolean,
): Promise<{ others: Entry[]; files: Entry[] }> {
  if (compose.status !== 'FINISHED') {
    const names = ['COMPOSE_ID', 'STATUS', ...(compose.status === 'DOOMED' ? [ERRORS_PATH] : [])];
    return { others: directory === '' ? names.map((name) => [name]) : [], files: [] };
  }
  const below = [...(await composes.directories(compose)).keys()].filter(
    (path) => path.startsWith(directory) && path !== directory,
  );
  const folders = new Set(below.map((path) => path.slice(directory.length, path.indexOf('/', directory.length) + 1)));
  const repoFiles = directory === '' ? Object.keys(compose.variants).map((variant) => `${variant}.repo`) : [];
  const files = isBrief
    ? await composes.firstFiles(compose, directory, FIRST_FILES + 1)
    : [...(await composes.files(compose, directory)).values()];
  return {
    others: [...folders, ...repoFiles].map((name) => [name]),
    files: files.map(({ name, sizeBytes }) => [name, sizeBytes]),
  };
}
