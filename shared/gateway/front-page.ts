import type { Gateway } from './gateway.ts';
import { html, page } from './html.ts';
import { jsonResponse, type Request, type Response, wantsHtml } from './http.ts';

const API_VERSION = 1;

/** Tells clients how to configure themselves, as JSON or as a page. */
export async function frontPage({ access }: Gateway, request: Request): Promise<Response> {
  const topurl = `${request.baseUrl}/koji`;
  const repositories = [{ name: 'koji', type: 'koji', url: topurl }];
  const response = wantsHtml(request)
    ? page(
        'koji-mirror',
        html`<h1>koji-mirror</h1>
          <p>A verified mirror of Koji's files. One that is not here yet is fetched when you ask for it.</p>
          <h2>Koji topurl</h2>
          <pre>${topurl}</pre>
          <p>Give this as <code>topurl</code> in a Koji profile, or on the command line:</p>
          <pre>koji --topurl ${access.anonymous === 'fetch' ? topurl : topurl.replace('://', '://mirror:TOKEN@')} download-build NVR</pre>
          <p><small>API version ${API_VERSION}. Programs get this page as JSON.</small></p>`,
      )
    : jsonResponse({ apiVersion: API_VERSION, topurl, repositories });
  return { ...response, headers: { ...response.headers, vary: 'accept' } };
}
