import type { Failure } from '../koji/files.ts';
import type { Backend } from '../mirror/mirror.ts';
import type { Run } from '../runs/run.ts';
import { putObject } from '../storage/object-store.ts';
import { moveLatest } from './latest.ts';
import { composeKey, ERRORS_PATH } from './names.ts';
import { type Compose, updateCompose } from './records.ts';

/** Gives a compose the fate of its run, which was decided once. So this can be repeated, by any number of workers. */
export async function settleCompose(
  backend: Backend,
  run: Run,
  id: string,
  failures: readonly Failure[],
): Promise<Compose | undefined> {
  const { store, table } = backend;
  const status = run.state === 'finished' ? 'FINISHED' : 'DOOMED';
  const put = (path: string, text: string): Promise<boolean> =>
    putObject(store, composeKey(id, path), Buffer.from(text), 'absent');

  const causes = [run.error ?? [], failures.map((failure) => failure.message)].flat();
  if (status === 'DOOMED') {
    await put('COMPOSE_ID', id);
    await put(ERRORS_PATH, causes.map((cause) => `${cause}\n`).join(''));
  }
  await put('STATUS', `${status}\n`);

  const more = causes.length > 1 ? ` (and ${causes.length - 1} more)` : '';
  const error = status === 'DOOMED' ? `${causes[0]?.slice(0, 500)}${more}` : undefined;
  const compose = await updateCompose(table, id, { set: { status, endedAtMs: run.endedAtMs, error } });
  if (compose && status === 'FINISHED') await moveLatest(backend, compose);
  return compose;
}
