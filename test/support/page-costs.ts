// What each page reads, in a mirror of a given size.
import { createHash } from 'node:crypto';
import { writeDirectories } from '../../shared/catalog/directories.ts';
import { latestKey, moveLatest } from '../../shared/catalog/latest.ts';
import { CHANGES_PATH, composeKey, packageHref } from '../../shared/catalog/names.ts';
import { WATCHER_KEY } from '../../shared/follow/state.ts';
import { accessOf } from '../../shared/gateway/access.ts';
import { ComposeIndex } from '../../shared/gateway/compose-index.ts';
import { handle } from '../../shared/gateway/handle.ts';
import { SWEEP_KEY } from '../../shared/retention/progress.ts';
import { noUsage } from '../../shared/retention/usage.ts';
import { NO_FILES } from '../../shared/runs/jobs.ts';
import { newRunId, runKey } from '../../shared/runs/run.ts';
import type { Worker } from '../../shared/runs/runner.ts';
import { mapLimited } from '../../shared/runtime/concurrency.ts';
import { putObject } from '../../shared/storage/object-store.ts';
import { addManyComposes, packageName } from './many-composes.ts';

const TREE = 'compose/Everything/x86_64/os/';
/** As in a distribution, where the packages of one letter are a few percent of all. */
const LETTERS = 'abcdefghijklmnop';
const [TOKEN, LIMITED] = ['the-token', 'for-one-compose'];

/** Fills a mirror with composes, a sync and a run for each, and the newest one's listings. Gives each page's path. */
export async function fillForPages(mirror: Worker, size: { packages: number; composes: number }) {
  const { store, table, now } = mirror;
  const composes = await addManyComposes(mirror, size);
  const last = composes.at(-1);
  // `latest` remembers the 60 composes before.
  await table.delete(latestKey(last.latest));
  for (const compose of composes.slice(-61)) await moveLatest(mirror, compose);
  await mapLimited(composes, 100, async ({ runId, startedAtMs, id, event }) => {
    const ended = {
      ...NO_FILES,
      state: 'finished',
      startedAtMs,
      endedAtMs: startedAtMs + 9000,
      aliveUntilMs: 0,
      event,
    };
    const syncId = newRunId(startedAtMs - 60_000);
    const selection = { tag: 'many', builds: [], tasks: [], sigkeys: [] };
    await table.put({ ...runKey(syncId), ...ended, id: syncId, request: { kind: 'sync', selection } });
    await table.put({
      ...runKey(runId),
      ...ended,
      id: runId,
      composeId: id,
      request: { kind: 'compose', name: 'many' },
    });
  });
  const usage = { ...noUsage(), composes: { files: size.packages, bytes: last.built.bytes } };
  await table.put({ ...SWEEP_KEY, counted: { atMs: now(), usage } });
  await table.put({ ...WATCHER_KEY, lookedAtMs: now(), answeredAtMs: now() });

  const files = Array.from({ length: size.packages }, (_, n) => {
    const name = `${LETTERS[n % LETTERS.length]}${packageName(n)}-1-1.x86_64.rpm`;
    const source = { path: `packages/${packageName(n)}/1/1/x86_64/${name}` };
    const sha256 = createHash('sha256').update(name).digest('hex');
    return { path: packageHref(name, false, TREE), sizeBytes: 50_000 + n, sha256, verifiedBy: 'sha256', source };
  }).sort((a, b) => (a.path < b.path ? -1 : 1));
  await writeDirectories(store, last.id, files, { base: undefined, shared: new Map() });
  const { since, changed: count } = last.built.changes;
  const changed = Array.from({ length: count }, (_, n) => ({
    from: `${packageName(n)}-1-1`,
    to: `${packageName(n)}-2-1`,
  }));
  await putObject(
    store,
    composeKey(last.id, CHANGES_PATH),
    Buffer.from(JSON.stringify({ since, added: [], removed: [], changed })),
  );

  // Each with a text that it has only if it did its work.
  return {
    'front page': { path: '/', has: 'All is well' },
    'public front page': { path: '/', has: last.id, token: null },
    "a limited token's front page": { path: '/', has: last.id, token: LIMITED },
    status: { path: '/status', has: 'All is well' },
    runs: { path: '/runs/', has: 'Sync many' },
    run: { path: `/runs/${last.runId}`, has: 'Finished in' },
    composes: { path: '/composes/', has: last.id },
    'oldest composes': { path: `/composes/?before=${composes[9].id}`, has: composes[0].id },
    compose: { path: `/composes/${last.id}/`, has: `${packageName(0)}-2-1` },
    directory: { path: `/composes/latest-Many-1/${TREE}Packages/a/`, has: 'Show all files' },
    'diff of neighbours': { path: `/diff?from=${since}&to=${last.id}`, has: 'Update to 2' },
    'diff of first and last': { path: `/diff?from=${composes[0].id}&to=${last.id}`, has: 'Next differences' },
    search: { path: `/search?q=${packageName(3)}`, has: 'In 8 of 8' },
    setup: { path: '/setup', has: 'latest-Many-1' },
  };
}

/** A gateway that has read nothing yet. The function asks it for a page as a browser would, and gives the text. */
export function newGateway(mirror: Worker) {
  const limited = async (secret) => (secret === LIMITED ? { sk: 'partner', composes: ['many'] } : undefined);
  const composes = new ComposeIndex(mirror);
  return async ({ path, has, token = TOKEN }) => {
    const gateway = { mirror, composes, access: accessOf({ publicRead: !token }, async () => [TOKEN], limited) };
    const { pathname: rawPath, searchParams: query } = new URL(path, 'http://127.0.0.1');
    const headers = {
      accept: 'text/html',
      'user-agent': 'Mozilla/5.0',
      authorization: token ? `Bearer ${token}` : undefined,
    };
    const { status, body } = await handle(gateway, {
      method: 'GET',
      rawPath,
      query,
      headers,
      baseUrl: 'http://127.0.0.1',
    });
    if (status !== 200 || !body.includes(has)) throw new Error(`${path} gave ${status}, without "${has}".`);
    return body;
  };
}

/** The requests that a new gateway in a stack would make for a page, and the bytes of their answers. */
export async function costOf(mirror: Worker, page) {
  const { store, table } = mirror;
  const cost = { requests: 0, bytes: 0 };
  const tally = (answer, requests = 1) => {
    cost.requests += requests;
    cost.bytes += JSON.stringify(answer ?? null).length;
    return answer;
  };
  // A scan or a listing is left out, so a page that needs one fails.
  const counted = {
    table: {
      get: async (key) => tally(await table.get(key)),
      getMany: async (keys, parse) =>
        tally(await table.getMany(keys, (item) => item), Math.ceil(keys.length / 100)).map(parse),
      async *query(pk, options = {}) {
        // A page of items is read whole, whether or not it is used.
        let items = [];
        for await (const item of table.query(pk, options))
          if (items.push(item) === options.pageSize) {
            yield* tally(items);
            items = [];
          }
        yield* tally(items);
      },
    },
    store: {
      headIsFree: false,
      head: async (key) => tally(await store.head(key)),
      async open(key, range) {
        const object = await store.open(key, range);
        cost.requests++;
        cost.bytes += Math.min(object?.info.sizeBytes ?? 0, range?.length ?? Number.POSITIVE_INFINITY);
        return object;
      },
    },
  };
  await newGateway({ ...mirror, ...counted })(page);
  return cost;
}
