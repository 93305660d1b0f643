// How to point dnf and Koji's client at the mirror.
import type { Compose } from '../../catalog/composes.ts';
import { listLatest } from '../../catalog/latest.ts';
import type { Snapshot } from '../../catalog/snapshots.ts';
import { TOKEN_VARIABLE } from '../../compose/repo-file.ts';
import { type Html, html, type Part } from '../html.ts';
import type { Response } from '../http.ts';
import type { Visit } from '../mirrored-file.ts';
import { type Offered, offeredTo } from '../offered.ts';
import { framed } from './layout.ts';
import { ago, card, heading, link, table } from './parts.ts';
import { number } from './words.ts';

/** `files` gives, for the name of each `.repo` file to save, its path under the gateway's top. */
function dnfCommands({ gateway, request }: Visit, files: readonly (readonly [name: string, path: string])[]): Html {
  const closed = gateway.access.anonymous === 'nothing';
  const lines = [
    ...(closed ? [`echo TOKEN > /etc/dnf/vars/${TOKEN_VARIABLE}`] : []),
    ...files.map(
      ([name, path]) =>
        `curl -f${closed ? ' -u mirror:TOKEN' : ''} -o /etc/yum.repos.d/${name}.repo ${request.baseUrl}/${path}`,
    ),
    'dnf install PACKAGE',
  ];
  return html`<pre>${lines.join('\n')}</pre>`;
}

/** `name` is the compose's ID or a `latest-` name. */
export function dnfForCompose(visit: Visit, name: string, compose: Compose): Html {
  const variants = Object.keys(compose.variants);
  return dnfCommands(
    visit,
    variants.map((variant) => [`${compose.name}-${variant}`, `composes/${name}/${variant}.repo`]),
  );
}

export function repositoriesCard({ request, gateway }: Visit, snapshots: readonly Snapshot[]): Part {
  const rows = snapshots.map(({ id, name, arch, packages, takenAtMs }) => [
    link(request, `repos/${encodeURIComponent(name)}/`, name),
    arch,
    link(request, `snapshots/${encodeURIComponent(id)}/`, ago(takenAtMs, gateway.mirror.now())),
    number(packages),
  ]);
  const columns = ['Repository', ['Arch', 'short'], 'Snapshot', ['RPMs', 'number']] as const;
  return rows.length > 0 && card('Other repositories', table('Other repositories', columns, rows));
}

export function setupCards(visit: Visit, { composes, repos }: Offered): Html {
  const { gateway, request, consumer } = visit;
  const topurl = `${request.baseUrl}/koji`;
  const { anonymous } = gateway.access;
  const token = anonymous === 'nothing' && ' Put your token in the place of TOKEN.';
  const single = composes.map(
    ({ compose }) => html`<h3>Only ${compose.title}</h3>${dnfForCompose(visit, compose.latest, compose)}`,
  );
  const dnf = html`<p>Run this as root. It adds every compose and repository that you may read.${token}</p>${dnfCommands(visit, [['mirror', 'mirror.repo']])}${single}`;
  const withToken = anonymous === 'fetch' ? topurl : topurl.replace('://', '://mirror:TOKEN@');
  const koji = html`<p>Give this as <code>topurl</code> in a Koji profile. A file that is not here yet is fetched from Koji and verified${anonymous === 'fetch' ? '' : ', if your token allows that'}.</p>
<pre>${topurl}</pre><p>Or give it on the command line:</p><pre>koji --topurl ${withToken} download-build NVR</pre>`;
  const snapshots = repos.flatMap((repo) => repo.snapshots);
  return html`${card('Install with dnf', dnf)}${!consumer.composes && card("Download with Koji's client, Pungi or mock", koji)}${repositoriesCard(visit, snapshots)}`;
}

export async function setupPage(visit: Visit): Promise<Response> {
  const offered = await offeredTo(visit.gateway, visit.consumer, await listLatest(visit.gateway.mirror.table));
  const content = html`${heading('Set up a client', 'Programs get these addresses as JSON, from the front page.')}${setupCards(visit, offered)}`;
  return framed(visit, { section: 'Set up', title: 'Set up a client' }, content);
}
