import assert from 'node:assert/strict';
import { unpackHeader } from '../../shared/mirror/header-packs.ts';
import { kojiKey, objectKeyOf, parseRecord, recordKey, retainedKey } from '../../shared/mirror/records.ts';
import type { FullReport } from '../../shared/runs/report.ts';
import type { Item } from '../../shared/storage/table.ts';
import type { World } from '../support/simulation/world.ts';

/** Checks, after every write to the store or the table, what must hold at all times. */
export function watchInvariants({ bucket, database, koji, scheduler }: World) {
  const everRecorded = new Map<string, Set<string>>();

  function checkObject(key: string) {
    const object = bucket.current(key);
    if (object && key.startsWith('koji/')) {
      const vouchedFor = koji.history.get(key.slice('koji/'.length));
      assert(vouchedFor?.includes(object.sha256), `${key} holds bytes that Koji never had there.`);
    }
    if (object && key.startsWith('retained/')) {
      assert(key === retainedKey(object.sha256), `${key} holds other bytes than it names.`);
    }

    const { stored } = parseRecord(database.get(recordKey(key)) ?? {});
    if (stored) {
      const matches = stored.sha256 === object?.sha256 && stored.sizeBytes === object.bytes.length;
      assert(matches, `The record of ${key} describes other bytes than those at its key.`);
      everRecorded.set(key, (everRecorded.get(key) ?? new Set<string>()).add(stored.sha256));
    }
    if (stored?.header) {
      const { pack, offset, length } = stored.header;
      const member = bucket.current(pack)?.bytes.subarray(offset, offset + length);
      assert(member, `The record of ${key} names a header pack that does not exist.`);
      unpackHeader(member, stored.sha256);
    }
    for (const sha256 of everRecorded.get(key) ?? []) {
      const kept = sha256 === object?.sha256 || bucket.current(retainedKey(sha256));
      assert(kept, `${key} was replaced, and the bytes that it had on record were not retained.`);
    }
  }

  function checkRun(before: Item | undefined, after: Item | undefined) {
    if (before?.endedAtMs !== undefined)
      assert.deepEqual(after, before, `Run ${before.id} changed after it had ended.`);
    const counted = Number(after?.fetched) + Number(after?.present) + Number(after?.failed);
    assert(counted <= Number(after?.files ?? 0), `Run ${after?.id} counts ${counted} of ${after?.files} files.`);
  }

  const guarded = (check: () => void) => {
    try {
      check();
    } catch (error) {
      scheduler.fail(error);
    }
  };
  bucket.watchers.push((key) => guarded(() => checkObject(key)));
  database.watchers.push((key, before, after) =>
    guarded(() => {
      const objectKey = objectKeyOf({ ...key });
      if (objectKey !== undefined) checkObject(objectKey);
      if (key.pk === 'run') checkRun(before, after);
    }),
  );
}

/** Checks a run once all is quiet. `paths` are the files that it was to mirror. */
export function checkEnding(world: World, run: FullReport, paths: readonly string[]) {
  const { id, state, files, fetched, present, failed, failures, error } = run;
  assert(state === 'finished' || state === 'failed', `Run ${id} never ended.`);
  assert(!world.database.get({ pk: 'open-run', sk: id }), `Run ${id} is still listed as open.`);
  const announced = world.logs.filter((log) => log.fields.runId === id && /^Run (finished|failed)$/.test(log.message));
  assert(announced.length <= 1, `Run ${id} was announced as ended ${announced.length} times.`);

  assert.equal(new Set(failures.map((failure) => failure.file)).size, failed, `Run ${id} miscounts its failures.`);
  assert.equal(failures.length, failed, `Run ${id} lists a failure twice.`);
  assert.equal(state === 'failed', error !== null || failed > 0, `The state of run ${id} does not fit its reasons.`);
  if (run.kind === 'verify') {
    const accused = failures.filter((failure) => failure.cause !== 'unavailable');
    assert(accused.length + fetched === 0, `Run ${id} took a sound file for damaged.`);
  }
  if (error !== null) return;

  assert.equal(fetched + present + failed, files, `The totals of run ${id} do not add up.`);
  if (run.kind !== 'sync') return;
  assert.equal(files, paths.length, `Run ${id} planned the wrong number of files.`);
  for (const path of paths.filter((each) => !failures.some((failure) => failure.file === each))) {
    assert(world.bucket.current(kojiKey(path)), `Run ${id} ended without ${path}, and does not say so.`);
  }
}

/** Checks that the mirror holds each file as Koji has it now, on record. */
export function checkComplete({ bucket, database, koji }: World) {
  for (const [path, versions] of koji.history) {
    const { stored, mark } = parseRecord(database.get(recordKey(kojiKey(path))) ?? {});
    assert.equal(bucket.current(kojiKey(path))?.sha256, versions.at(-1), `${path} is not as Koji has it.`);
    assert(stored && !mark, `${path} is not on record.`);
  }
}
