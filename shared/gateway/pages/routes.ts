import { OPEN, statusIsClosed, unauthorized } from '../access.ts';
import type { Response } from '../http.ts';
import type { Visit } from '../mirrored-file.ts';
import { diffPage } from './diff.ts';
import { LENGTHS, statusPage } from './overview.ts';
import { runPage, runsPage } from './runs.ts';
import { searchPage } from './search.ts';
import { setupPage } from './setup.ts';

/** Undefined if the path is not that of a page. */
export function servePage(visit: Visit, [top, id, ...rest]: readonly string[]): Promise<Response> | undefined {
  if (rest.length > 0 || (id !== undefined && top !== 'runs')) return undefined;
  if (top === 'diff') return diffPage(visit);
  if (top === 'search') return searchPage(visit);
  if (top === 'setup') return setupPage(visit);
  if (top !== 'status' && top !== 'runs') return undefined;
  if (!visit.consumer.maySeeStatus && visit.gateway.access === OPEN) throw statusIsClosed();
  if (!visit.consumer.maySeeStatus)
    throw unauthorized("The mirror's status needs its own token, or one that was made with --status.");
  if (top === 'status') return statusPage(visit, LENGTHS.whole);
  return id === undefined ? runsPage(visit) : runPage(visit, id);
}
