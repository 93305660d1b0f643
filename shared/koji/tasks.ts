import * as z from 'zod';
import { type KojiClient, kwargs } from './client.ts';
import { KojiFault } from './errors.ts';
import { NotInKoji } from './files.ts';
import { orThrow } from './listing.ts';

export interface TaskOutput {
  readonly taskId: number;
  readonly volume: string;
  /** Relative to the task's folder. */
  readonly name: string;
  readonly sizeBytes: number;
}

const Task = z.object({ id: z.number(), state: z.number(), method: z.string() });
type Task = z.infer<typeof Task>;

const Outputs = z.record(z.string(), z.record(z.string(), z.object({ st_size: z.coerce.number() })));

const TASK_STATES = ['waiting to start', 'still running', 'closed', 'canceled', 'waiting to start', 'failed'];
const CLOSED = 2;
const MAX_TASKS = 10_000;

/** The RPMs that a finished scratch build, or one of its subtasks, left on the volume. */
export async function listScratchRpms(koji: KojiClient, taskId: number, signal?: AbortSignal): Promise<TaskOutput[]> {
  const [root] = await koji.multiCall([{ method: 'getTaskInfo', params: [taskId] }], Task.nullable(), { signal });
  if (!root || root instanceof KojiFault) throw new NotInKoji(`Koji has no task ${taskId}.`);
  if (root.state !== CLOSED) {
    throw new NotInKoji(
      `Task ${taskId} is ${TASK_STATES[root.state] ?? 'not closed'}. Only a task that succeeded is mirrored.`,
    );
  }
  const closed = (await withDescendants(koji, root, signal)).filter((task) => task.state === CLOSED);
  // The subtask that prepares the source RPM keeps one of its own, which is not the build's result.
  const builders = closed.filter((task) => task.method === 'buildArch');
  const taskIds = (builders.length > 0 ? builders : closed).map((task) => task.id);
  const rpms = (await listOutputs(koji, taskIds, signal)).filter((output) => output.name.endsWith('.rpm'));
  if (rpms.length > 0) return rpms;
  throw new NotInKoji(
    `Task ${taskId} has no RPM among its output. Koji removes scratch output after a while; for a real build, give its NVR.`,
  );
}

export async function listOutputs(
  koji: KojiClient,
  taskIds: readonly number[],
  signal?: AbortSignal,
): Promise<TaskOutput[]> {
  const options = kwargs({ stat: true, all_volumes: true });
  const calls = taskIds.map((id) => ({ method: 'listTaskOutput', params: [id, options] }));
  const answers = (await koji.multiCall(calls, Outputs, { signal })).map(orThrow);
  return taskIds.flatMap((taskId, index) =>
    Object.entries(answers[index] ?? {}).flatMap(([name, volumes]) =>
      Object.entries(volumes).map(([volume, stat]) => ({ taskId, volume, name, sizeBytes: stat.st_size })),
    ),
  );
}

async function withDescendants(koji: KojiClient, root: Task, signal?: AbortSignal): Promise<Task[]> {
  const tasks = new Map([[root.id, root]]);
  for (let level = [root]; level.length > 0; ) {
    const calls = level.map((task) => ({ method: 'getTaskChildren', params: [task.id] }));
    const children = (await koji.multiCall(calls, z.array(Task), { signal })).flatMap(orThrow);
    level = children.filter((child) => !tasks.has(child.id));
    for (const child of level) tasks.set(child.id, child);
    if (tasks.size > MAX_TASKS) throw new NotInKoji(`Task ${root.id} has more than ${MAX_TASKS} subtasks.`);
  }
  return [...tasks.values()];
}
