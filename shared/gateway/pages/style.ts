/** Every page's style sheet. The content security policy allows this text and no other, so a `style` attribute is refused. */
export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f3f5f8; --card: #fff; --sunk: #f3f5f8; --line: #dde2ea; --edge: #7b8698;
  --text: #17212f; --muted: #556174; --link: #1857c4; --accent: #2f6fe0; --bar: #121d30;
  --ok: #146c38; --ok-tint: #e4f5ea; --warn: #7d4e00; --warn-tint: #fff3d6; --bad: #b0231a; --bad-tint: #fdeae8;
  --busy: #1857c4; --busy-tint: #e6eefd; --added: #23914f; --removed: #c2570c;
  font: 93.75%/1.5 Inter, system-ui, sans-serif;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0d131c; --card: #161e2b; --sunk: #0f1621; --line: #293446; --edge: #73809a;
    --text: #e5eaf2; --muted: #9eabbf; --link: #8ab8ff; --accent: #5b95f5; --bar: #070b12;
    --ok: #74dc98; --ok-tint: #12301f; --warn: #f3c566; --warn-tint: #352a10; --bad: #ff9d94; --bad-tint: #3b1a19;
    --busy: #8ab8ff; --busy-tint: #152848; --added: #4cc47c; --removed: #f0924a;
  }
}
* { box-sizing: border-box }
[hidden], div:empty { display: none !important }
body { margin: 0; background: var(--page); color: var(--text); overflow-wrap: anywhere }
a { color: var(--link); text-underline-offset: .18em; text-decoration-thickness: 1px }
th a, td > a, td > div > a:only-child, li > a:only-child, .head a { text-decoration: none }
a:hover { text-decoration: underline !important }
a, code, td, th, dd, time { unicode-bidi: isolate }
:focus-visible { outline: 3px solid var(--accent); outline-offset: 2px; border-radius: 3px }
main:focus-visible { outline: 0 }
h1, h2, h3, p, ul, ol, dl, dd, pre, figure { margin: 0 }
h1 { font-size: 1.5rem; line-height: 1.25; letter-spacing: -.015em }
h2 { font-size: 1.05rem } h3 { font-size: 1rem }
h1, h2, h3, b, th { font-weight: 600 }
ul, ol { padding-left: 1.25rem }
code, pre { font: .87rem/1.55 ui-monospace, "DejaVu Sans Mono", monospace }
code { display: inline-block; max-width: 100%; padding: 0 .3rem; border-radius: 4px; background: #8882 }
pre { padding: .7rem .85rem; border: 1px solid var(--line); border-radius: 6px; background: var(--sunk); white-space: pre-wrap; overflow: clip }
pre > span { display: block; padding-left: 1.5em; text-indent: -1.5em }
small, .muted { color: var(--muted) } small { font-size: .87rem; font-weight: 400 }
td small, th small { display: block }
th a, .links a, .facts a { display: inline-block; max-width: 100%; min-height: 24px }
.unseen { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); white-space: nowrap }

header { background: var(--bar); color: #fff; border-bottom: 1px solid #293446 }
.bar, main { max-width: 80rem; margin: 0 auto; padding: 0 1.5rem }
.bar { display: flex; flex-wrap: wrap; align-items: center; gap: 0 1.75rem; min-height: 3.5rem }
.brand { display: flex; align-items: center; gap: .55rem; color: #fff; font-size: 1.1rem; font-weight: 600; text-decoration: none }
.bar nav { display: flex; flex: 1; flex-wrap: wrap; column-gap: 1.3rem }
.bar nav a, .sign-in { padding: 1rem 0 calc(1rem - 3px); border-bottom: 3px solid transparent; color: #c3cddc; text-decoration: none; white-space: nowrap }
.bar nav a[aria-current] { border-color: #7db1ff; color: #fff; font-weight: 600 }
header :focus-visible { outline-color: #9cc3ff }
.bar input { width: 14rem; min-height: 2.2rem; border-color: #66748c; background: #1d2a42; color: #fff }
.bar input::placeholder { color: #b3bfd1 }
.skip { position: absolute; top: -5rem; left: 1rem; z-index: 1; padding: .6rem 1rem; background: var(--card) }
.skip:focus { top: .5rem }

main, .stack { display: grid; grid-template-columns: minmax(0, 1fr); gap: 1rem }
.stack.top { align-content: start }
main { padding-block: 1.25rem 3rem }
.columns { display: grid; grid-template-columns: minmax(0, 8fr) minmax(0, 5fr); gap: 1rem }
.card, .tiles > div, .plain { border: 1px solid var(--line); border-radius: 10px; background: var(--card) }
.card { display: grid; grid-template-columns: minmax(0, 1fr); gap: .7rem; align-content: start; padding: 1rem 1.2rem }
.plain { max-width: 56rem; margin-top: 2rem; padding: 1.5rem }
.head { display: flex; flex-wrap: wrap; align-items: baseline; justify-content: space-between; gap: .1rem 1rem }
.title { display: grid; gap: .35rem; padding-block: .4rem }
.links, .legend { display: flex; flex-wrap: wrap; gap: .4rem 1.4rem }
.empty { padding: .9rem 1rem; border: 1px dashed var(--edge); border-radius: 8px; color: var(--muted) }
summary { width: fit-content; padding-block: .15rem; color: var(--link); cursor: pointer }
details[open] > summary { margin-bottom: .4rem }

.ok { --tone: var(--ok); --tint: var(--ok-tint) } .warn { --tone: var(--warn); --tint: var(--warn-tint) }
.bad { --tone: var(--bad); --tint: var(--bad-tint) } .busy { --tone: var(--busy); --tint: var(--busy-tint) }
.idle { --tone: var(--muted); --tint: var(--sunk) }
.icon { flex: none; width: 1em; height: 1em; color: var(--tone); fill: none; stroke: currentColor; stroke-width: 1.7; stroke-linecap: round; stroke-linejoin: round }
.badge { display: inline-flex; align-items: center; gap: .35em; padding: .1rem .6rem .1rem .45rem; border-radius: 1rem; background: var(--tint); color: var(--tone); font-size: .87rem; font-weight: 500; white-space: nowrap }
.badge > span { text-transform: lowercase } .badge > span::first-letter { text-transform: uppercase }
.verdict { display: flex; flex-wrap: wrap; align-items: center; gap: .6rem 1rem; padding: 1.1rem 1.3rem; border: 1px solid var(--tone); border-left-width: 6px; border-radius: 10px; background: var(--tint) }
.verdict > .icon { font-size: 2.4rem; stroke-width: 1.4 }
.verdict > div:first-of-type { flex: 1 1 13rem }
.refresh { display: flex; flex-wrap: wrap; align-items: center; gap: .4rem .8rem }
.refresh button { min-height: 2rem; padding: 0 .7rem; border-color: var(--edge); background: var(--card); color: var(--text); font-size: .87rem; font-weight: 400 }
#lost { flex-basis: 100%; color: var(--bad); font-weight: 600 }
.tiles { display: grid; grid-template-columns: repeat(4, minmax(0, 1fr)); gap: 1rem }
.tiles > div { padding: .8rem 1.2rem }
.tiles dt { color: var(--muted); font-size: .87rem }
.tiles b { display: block; font-size: 1.55rem; line-height: 1.35; letter-spacing: -.02em }
.facts { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: .35rem 1.2rem }
.facts dt { color: var(--muted) }
.items { padding: 0; list-style: none }
.items > li { display: grid; grid-template-columns: minmax(0, 1fr); gap: .35rem; padding-block: .7rem; border-top: 1px solid var(--line) }
.items > li:last-child { padding-bottom: 0 }
.items h3 { display: flex; align-items: baseline; gap: .5rem } .items h3 .icon { translate: 0 .13em }
.said { overflow: clip; color: var(--muted); white-space: pre-wrap }
.log { display: grid; grid-template-columns: minmax(0, 1fr); gap: .3rem; font-size: .93rem }
.cure { padding: .45rem .8rem; border-left: 3px solid var(--accent); border-radius: 0 6px 6px 0; background: var(--sunk) }

table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .5rem 1rem .5rem 0; border-top: 1px solid var(--line); text-align: left; vertical-align: baseline; overflow: clip; overflow-clip-margin: 6px }
tbody th { font-weight: 500 }
.rows th > div { width: max-content; max-width: min(28rem, 22vw) }
thead th { padding-block: 0 .35rem; border: 0; color: var(--muted); font-size: .8rem; font-weight: 500; white-space: nowrap }
tr > :last-child { padding-right: 0 }
.number + :not(.number) { padding-left: 1rem }
.number, .files tr > :last-child { text-align: right; white-space: nowrap }
.short, td time { white-space: nowrap }
.files td { padding-block: .35rem }
progress, .share { display: block; width: 100%; height: .5rem; border: 0; border-radius: 1rem; background: var(--line); overflow: hidden; appearance: none }
progress::-webkit-progress-bar { background: var(--line) }
progress::-webkit-progress-value { background: var(--accent) } progress::-moz-progress-bar { background: var(--accent) }
.share { margin-top: .25rem; fill: var(--accent) }

.plot { display: block; overflow: visible; font-size: .8rem; text-anchor: middle; fill: var(--muted) }
.plot .axis { stroke: var(--edge) }
.legend { padding: 0; color: var(--muted); font-size: .87rem; list-style: none; gap: .1rem 1rem }
.legend li { display: flex; align-items: center; gap: .35rem }
.changed { fill: var(--accent) } .added { fill: url(#stripes); stroke: var(--added) } .removed { fill: var(--card); stroke: var(--removed); stroke-width: 1.5 }
#stripes path { stroke: var(--added); stroke-width: 2.6 }

main form { display: flex; flex-wrap: wrap; align-items: end; gap: .8rem }
main label { display: grid; flex: 1 1 15rem; gap: .25rem; font-weight: 500 }
input, button { min-height: 2.5rem; padding: 0 .75rem; border: 1px solid var(--edge); border-radius: 6px; font: inherit }
input { width: 100%; background: var(--card); color: inherit; font-weight: 400 }
button { padding: 0 1.2rem; border-color: transparent; background: #1f5fd1; color: #fff; font-weight: 600; cursor: pointer }

@media (max-width: 64rem) {
  .columns { grid-template-columns: minmax(0, 1fr) }
  .bar form { display: none }
}
figure { container-type: inline-size }
@container (max-width: 56rem) { .plot .minor { display: none } }
@media (max-width: 46rem) {
  .bar, main { padding-inline: .75rem } main, .stack, .columns, .tiles { gap: .75rem }
  .plain { margin: .75rem }
  .brand { flex: 1; padding-block: .7rem .3rem } .sign-in { padding-block: .7rem .3rem }
  .bar nav { flex-basis: 100%; order: 1; column-gap: 0 }
  .bar nav a { flex: 1 0 33%; padding-block: .45rem; text-align: center }
  h1 { font-size: 1.25rem } .card, .verdict, .tiles > div { padding-inline: .85rem }
  .tiles { grid-template-columns: repeat(2, minmax(0, 1fr)) } .tiles b { font-size: 1.25rem }
  .rows thead { position: absolute; clip-path: inset(50%); width: 1px; height: 1px; overflow: hidden }
  .rows, .rows tbody { display: block }
  .rows tbody tr { display: flex; flex-wrap: wrap; gap: .3rem 1.1rem; padding-block: .65rem; border-top: 1px solid var(--line) }
  .rows tbody tr > :is(th, td):nth-child(n) { max-width: 100%; padding: 0; border: 0; text-align: left; white-space: normal }
  .rows tbody th { flex-basis: 100%; font-weight: 600 } .rows th > div { width: auto; max-width: none }
  .rows td::before { content: attr(data-label) / ""; color: var(--muted); font-size: .8rem }
  .rows td:empty { display: none }
}
`;
