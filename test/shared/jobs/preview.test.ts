import { expect, test } from 'vitest';
import { previewInStack } from '../../../cli/stack-preview.ts';
import { readJob, work } from '../../../shared/jobs/dispatch.ts';
import { SIGKEYS, startLocal } from '../../support/local.ts';

const requests = [{ kind: 'sync', selection: { tag: 'demo1-updates', sigkeys: SIGKEYS } }];

/** A local mirror plays the stack, and its planner has this deadline. */
async function ask(question, { deadline = new AbortController().signal, StackRevision = '3' } = {}) {
  const { mirror } = await startLocal();
  const send = ([job]) => work(mirror, readJob(JSON.parse(JSON.stringify(job)), 'The job'), deadline);
  return previewInStack(
    { ...mirror, queue: { send }, outputs: { StackRevision } },
    question,
    new AbortController().signal,
  );
}

test("the planner's answer reaches the command", async () => {
  const [preview] = await ask({ requests });
  expect([preview.files, preview.fetch.length, preview.error]).toEqual([32, 32, null]);
});

test.each([
  ['too old for --dry-run', { requests }, { StackRevision: '2' }],
  ['needs more time', { requests }, { deadline: AbortSignal.abort() }],
  ['has no repository new', { requests: [], snapshots: { names: ['new'], tags: [] } }, {}],
])('a stack that cannot answer says why: %s', async (message, question, options) => {
  await expect(ask(question, options)).rejects.toThrow(message);
});
