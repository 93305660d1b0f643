import { getLatest } from '../../shared/compose/latest.ts';
import { pinCompose } from '../../shared/compose/records.ts';
import type { CommonOptions } from '../options.ts';
import { printResult } from '../output.ts';
import { withTarget } from '../target.ts';

/** `name` is a compose's ID, or a `latest-` name for the compose that it now points to. */
export function pin(name: string, pinned: boolean, options: CommonOptions): Promise<boolean> {
  return withTarget(options, {}, async ({ table }) => {
    const id = (name.startsWith('latest-') && (await getLatest(table, name))?.id) || name;
    if (id === '' || !(await pinCompose(table, id, pinned))) {
      throw new Error(`There is no compose ${name}. It may have expired. List them with: koji-mirror status`);
    }
    const outcome = pinned
      ? 'is pinned: it and its files stay until it is unpinned'
      : 'is not pinned, and expires like any other';
    printResult(options.json, { ok: true, id, pinned }, [`${id} ${outcome}.`]);
    return true;
  });
}
