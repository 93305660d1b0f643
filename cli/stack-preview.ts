import { setTimeout as sleep } from 'node:timers/promises';
import type { Preview } from '../shared/compose/preview.ts';
import { Answer, answerKey, type PreviewJob, type Question } from '../shared/jobs/preview.ts';
import { newRunId } from '../shared/runs/run.ts';
import { UsageError } from '../shared/runtime/errors.ts';
import { readDocument } from '../shared/storage/documents.ts';
import type { Target } from './target.ts';

const FIRST_REVISION = 3;
const POLL_MS = 1000;
/** Time for both planners to end what they are doing, and then for one to answer. */
const PATIENCE_MINUTES = 35;

/** Has the stack's planner make the dry run, and waits for its answer. */
export async function previewInStack(stack: Target, question: Question, signal: AbortSignal): Promise<Preview[]> {
  if (Number(stack.outputs?.StackRevision ?? 0) < FIRST_REVISION)
    throw new UsageError('This stack is too old for --dry-run. Deploy this version to it.');
  const runId = newRunId(stack.now());
  await stack.queue.send([{ kind: 'preview', runId, ...question } satisfies PreviewJob]);
  for (let waitedMs = 0; waitedMs < PATIENCE_MINUTES * 60_000; waitedMs += POLL_MS) {
    await sleep(POLL_MS);
    signal.throwIfAborted();
    const answer = await readDocument(stack.store, answerKey(runId), Answer);
    if (answer?.head.error !== undefined) throw new Error(answer.head.error);
    if (answer) return [...answer.rows];
  }
  throw new Error(`The stack's planner has not answered in ${PATIENCE_MINUTES} minutes. Run: koji-mirror doctor`);
}
