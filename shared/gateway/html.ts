import type { Response } from './http.ts';

/** Markup that is safe as it stands. Only `html` makes it. */
export interface Html {
  readonly markup: string;
}

type Part = string | number | Html | readonly Html[];

/** A template in which every string is text, whatever it holds. */
export function html(literals: TemplateStringsArray, ...parts: readonly Part[]): Html {
  return { markup: literals.map((literal, index) => `${literal}${markupOf(parts[index] ?? '')}`).join('') };
}

function markupOf(part: Part): string {
  if (typeof part !== 'object') return String(part).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
  return 'markup' in part ? part.markup : part.map(markupOf).join('');
}

const STYLE = html`:root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem }
pre { padding: .75rem; white-space: pre-wrap; background: #8882; border-radius: 4px }
table { border-collapse: collapse; width: 100% }
th, td { padding: .25rem 1rem .25rem 0; text-align: left; vertical-align: top; border-bottom: 1px solid #8884 }
th, td:nth-child(2), td:nth-child(3) { white-space: nowrap }
@media (max-width: 36rem) { table { font-size: .85rem } th, td { padding-right: .5rem } }
.FINISHED { color: light-dark(#16702f, #6fdd8b) } .DOOMED { color: light-dark(#b3261e, #ff8a80) }`;

export function page(title: string, content: Html): Response {
  const { markup } = html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>${title}</title>
<style>${STYLE}</style>
<main>${content}</main>
</html>
`;
  const policy =
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; frame-ancestors 'none'";
  return {
    status: 200,
    headers: { 'content-type': 'text/html; charset=utf-8', 'content-security-policy': policy },
    body: markup,
  };
}
