import { newestComposes } from '../catalog/compose-order.ts';
import type { Compose } from '../catalog/composes.ts';
import { listLatest } from '../catalog/latest.ts';
import { treePath } from '../catalog/names.ts';
import { snapshotReportOf } from '../catalog/snapshots.ts';
import { type ComposeReport, composeReportOf } from '../compose/report.ts';
import type { Consumer } from './access.ts';
import { jsonResponse, type Response, wantsHtml } from './http.ts';
import type { Visit } from './mirrored-file.ts';
import { offeredTo } from './offered.ts';
import { LENGTHS, statusPage, welcomePage } from './pages/overview.ts';

const API_VERSION = 1;
const COMPOSES_LISTED = 30;

/** Tells a program how to configure itself, and a person how the mirror is doing or what it offers. */
export async function frontPage(visit: Visit): Promise<Response> {
  const response = !wantsHtml(visit.request)
    ? jsonResponse(await describeMirror(visit))
    : await (visit.consumer.maySeeStatus ? statusPage(visit, LENGTHS.brief) : welcomePage(visit));
  return { ...response, headers: { ...response.headers, vary: 'accept' } };
}

async function describeMirror({ gateway, request: { baseUrl }, consumer }: Visit): Promise<object> {
  const { table } = gateway.mirror;
  const topurl = `${baseUrl}/koji`;
  const [recent, pointers] = await Promise.all([
    newestComposes(table, COMPOSES_LISTED, { names: consumer.composes }),
    listLatest(table),
  ]);
  const { composes: current, repos } = await offeredTo(gateway, consumer, pointers, recent);
  return {
    apiVersion: API_VERSION,
    topurl,
    repoFile: `${baseUrl}/mirror.repo`,
    repositories: [
      ...current.flatMap(({ compose, priority }) => repositoriesOf(baseUrl, compose, priority)),
      ...repos.map(({ name, path, snapshots, priority }) => ({
        name,
        type: 'rpm-md',
        url: `${baseUrl}/${path}/`,
        arches: snapshots.map(({ arch }) => arch),
        priority,
        snapshots: snapshots.map((each) => ({ ...snapshotReportOf(each), url: `${baseUrl}/snapshots/${each.id}/` })),
      })),
      ...(consumer.composes ? [] : [{ name: 'koji', type: 'koji', url: topurl }]),
    ],
    composes: recent.map((compose) => ({
      ...shownReportOf(compose, consumer),
      url: `${baseUrl}/composes/${compose.id}/`,
    })),
  };
}

/** The error of a registration may name the hub, and not only in a URL. */
function shownReportOf(compose: Compose, { maySeeStatus }: Consumer): ComposeReport {
  const report = composeReportOf(compose);
  const { registration } = report;
  if (!registration?.error) return report;
  const error = maySeeStatus
    ? registration.error.replace(/https?:\/\/[^\s,)]*[^\s,).:]/g, '(address hidden)')
    : "The cause is shown to a token that may see the mirror's status.";
  return { ...report, registration: { ...registration, error } };
}

function repositoriesOf(baseUrl: string, { id, name, latest, variants, addons }: Compose, priority: number): object[] {
  const top = `${baseUrl}/composes/${latest}`;
  return Object.entries(variants).map(([variant, arches]) => ({
    name: `${name}-${variant}`,
    type: 'rpm-md',
    url: `${top}/compose/${treePath(variant, '$basearch', 'binary', addons)}/`,
    repoFile: `${top}/${variant}.repo`,
    arches,
    priority,
    compose: id,
  }));
}
