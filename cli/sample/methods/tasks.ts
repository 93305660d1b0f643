import * as z from 'zod';
import { filesUnder } from '../layout.ts';
import { fail, method, no } from '../method.ts';
import { type Koji, type Row, timestamp } from '../rows.ts';

const [CLOSED, CANCELED, FAILED] = [2, 3, 5];

function taskInfo({ request, result, ...task }: Row<'task'>, withRequest: boolean): object {
  return {
    ...task,
    create_ts: timestamp(task.create_time),
    start_ts: timestamp(task.start_time),
    completion_ts: timestamp(task.completion_time),
    ...(withRequest && { request }),
  };
}

function family(koji: Koji, taskId: number): number[] {
  return [taskId, ...koji.task.where('parent', taskId).flatMap((child) => family(koji, child.id))];
}

function children(koji: Koji, taskId: number, withRequest: boolean): object[] {
  return koji.task.where('parent', taskId).map((task) => taskInfo(task, withRequest));
}

export const taskMethods = {
  getTaskInfo: method({ task_id: z.number(), request: no, strict: no }, (koji, { task_id, request, strict }) => {
    const task = koji.task.find('id', task_id);
    if (task) return taskInfo(task, request);
    return strict ? fail('query returned no rows') : null;
  }),

  getTaskChildren: method({ task_id: z.number(), request: no }, (koji, args) =>
    children(koji, args.task_id, args.request),
  ),

  getTaskDescendents: method({ task_id: z.number(), request: no }, (koji, { task_id, request }) =>
    Object.fromEntries(family(koji, task_id).map((id) => [id, children(koji, id, request)])),
  ),

  getTaskResult: method({ taskId: z.number() }, (koji, { taskId }) => {
    const { state, result } = koji.task.find('id', taskId) ?? fail('No such task');
    if (state === CANCELED) fail(`Task ${taskId} is canceled`);
    if (state === FAILED) fail(String(result));
    return state === CLOSED ? result : fail(`Task ${taskId} is not finished`);
  }),

  listTaskOutput: method(
    { taskID: z.number(), stat: no, all_volumes: no, strict: no },
    (koji, { taskID, stat, all_volumes, strict }) => {
      const task = koji.task.find('id', taskID);
      if (strict && !task) fail("Task doesn't exist");
      const time = task ? timestamp(task.completion_time) : 0;
      const output = new Map<string, Record<string, object>>();
      for (const { name: volume } of koji.volume.all()) {
        if (!all_volumes && volume !== 'DEFAULT') continue;
        const directory = `${volume === 'DEFAULT' ? '' : `vol/${volume}/`}work/tasks/${taskID % 10000}/${taskID}`;
        for (const [name, bytes] of filesUnder(koji, directory)) {
          const stats = { st_atime: time, st_ctime: time, st_mtime: time, st_size: String(bytes.length) };
          output.set(name, { ...output.get(name), [volume]: stats });
        }
      }
      if (!stat && !all_volumes) return [...output.keys()];
      const describe = (byVolume: Record<string, object>): unknown => {
        if (!all_volumes) return byVolume.DEFAULT;
        return stat ? byVolume : Object.keys(byVolume);
      };
      return Object.fromEntries([...output].map(([name, byVolume]) => [name, describe(byVolume)]));
    },
  ),
};
