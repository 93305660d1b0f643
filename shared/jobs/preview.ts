// The dry run of a whole command. In a stack it is a job of the planner's, which has the configuration and can reach Koji.
import * as z from 'zod';
import { ComposeRequest } from '../compose/prepare.ts';
import { Preview, previewCompose } from '../compose/preview.ts';
import { snapshotRequests, WantedSnapshots } from '../repos/snapshot-requests.ts';
import { inMemory, previewRun } from '../runs/preview.ts';
import { RunRequest } from '../runs/run.ts';
import type { JobKind, Worker } from '../runs/runner.ts';
import { messageOf } from '../runtime/errors.ts';
import { writeDocument } from '../storage/documents.ts';

/** The runs that a command would start, in their order. */
const Question = z.object({ requests: z.array(RunRequest), snapshots: WantedSnapshots.optional() });
export type Question = z.infer<typeof Question>;

export const Answer = { head: z.object({ error: z.string().optional() }), row: Preview };

export function answerKey(id: string): string {
  return `runs/${id}/preview.jsonl.gz`;
}

export async function preview(
  real: Worker,
  { requests, snapshots }: Question,
  signal: AbortSignal,
): Promise<Preview[]> {
  const unknown = snapshots?.names.find((name) => !real.config.repos.some((repo) => repo.name === name));
  if (unknown !== undefined)
    throw new Error(`The mirror's configuration has no repository ${unknown}. Is the stack up to date?`);
  const shared = inMemory(real);
  const coming = new Set<string>();
  const previews: Preview[] = [];
  const add = async (request: RunRequest): Promise<void> => {
    // Later runs depend on the list of a tag's external repositories. What the others write can be freed at once.
    const mirror = request.kind === 'externals' ? shared : inMemory(shared);
    previews.push(
      request.kind === 'compose'
        ? await previewCompose(shared, ComposeRequest.parse(request), signal)
        : (await previewRun(mirror, request, coming, signal)).preview,
    );
  };
  for (const request of requests) await add(request);
  if (snapshots) for await (const request of snapshotRequests(shared.table, real.config, snapshots)) await add(request);
  return previews;
}

/** No run has its `runId`, which only names the answer. */
const PreviewJob = Question.extend({ kind: z.literal('preview'), runId: z.string() });
export type PreviewJob = z.infer<typeof PreviewJob>;

const OUT_OF_TIME =
  "The dry run needs more time than the stack's planner has. Make it from a machine that can reach Koji, with --local and a new directory.";

export const PREVIEW: JobKind<PreviewJob> = {
  name: 'preview',
  job: PreviewJob,
  queue: 'plan',
  async work(mirror, job, signal) {
    const answer = await preview(mirror, job, signal).then(
      (rows) => ({ head: {}, rows }),
      (error: unknown) => ({ head: { error: signal.aborted ? OUT_OF_TIME : messageOf(error) }, rows: [] }),
    );
    await writeDocument(mirror.store, answerKey(job.runId), answer);
  },
  // There is no run to fail, and the command stops waiting by itself.
  giveUp: async () => {},
};
