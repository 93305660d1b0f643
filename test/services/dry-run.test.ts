import { expect, test } from 'vitest';
import { digestsOf } from '../support/cli.ts';
import { nightly } from '../support/compose.ts';
import { SIGKEYS } from '../support/local.ts';
import { rehearse } from './rehearsal.ts';

test("a stack's planner makes a dry run and writes only its answer, and an operator may list what is mirrored", async () => {
  const config = { tags: [{ name: 'demo1-updates', sigkeys: SIGKEYS }], composes: [nightly({ gather: {} })] };
  const { cli, files, calls } = await rehearse({ config });
  const json = async (...args: string[]) => (await cli(...args, '--json')).json;
  const dry = async (...args: string[]) => {
    const [before, from] = [await files(''), calls.length];
    const plan = await json(...args, '--dry-run');
    const operations = calls.slice(from).map(({ operation }) => operation);
    expect(operations).toContainEqual(expect.stringMatching(/GetItem/));
    expect(operations.filter((operation) => /(Put|Update|Delete)Item|Publish/.test(operation))).toEqual([]);
    expect(Object.entries(await files('')).filter(([key, digest]) => before[key] !== digest)).toEqual([
      [expect.stringMatching(/^runs\/[^/]+\/preview.jsonl.gz$/), expect.any(String)],
    ]);
    return plan;
  };

  const first = await json('compose', 'nightly');
  expect(await dry('compose', 'nightly')).toMatchObject({
    ok: true,
    id: first.id.replace(/0$/, '1'),
    packages: first.packages,
    toFetch: 0,
    changes: { since: first.id, added: [], changed: [], removed: [] },
  });
  expect(await dry('compose', 'other')).toMatchObject({
    ok: false,
    error: expect.stringContaining('no compose named'),
  });
  const sync = ['sync', 'demo1-updates', ...SIGKEYS.flatMap((key) => ['--sigkey', key])];
  const plan = await dry(...sync);
  expect(plan.toFetch).toBeGreaterThan(0);
  expect(await json(...sync)).toMatchObject({ files: plan.files, fetched: plan.toFetch, present: plan.present });

  expect(digestsOf((await json('ls', 'demo1-updates')).files)).toEqual(await files());
  expect(await json('ls')).toMatchObject({ tags: [{ name: 'demo1-updates', files: plan.files, missing: 0 }] });
});
