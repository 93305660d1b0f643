/**
 * The pages' only script. It fetches the page again and changes what differs in place, so that focus, scrolling and open
 * details stay as they are. Without it a page is whole, and only does not update itself.
 */
export const REFRESH_SCRIPT = `
const main = document.querySelector('main');
const pause = document.getElementById('pause');
let paused = false;
pause.hidden = false;
pause.addEventListener('click', () => {
  paused = !paused;
  pause.textContent = paused ? 'Resume updates' : 'Pause updates';
});

function update(shown, fresh) {
  if (shown === pause && fresh.id === pause.id) return;
  if (shown === pause || shown.nodeName !== fresh.nodeName) return shown.replaceWith(fresh);
  if (shown.nodeType !== Node.ELEMENT_NODE) return void (shown.data !== fresh.data && (shown.data = fresh.data));
  for (const name of shown.getAttributeNames()) if (name !== 'open' && !fresh.hasAttribute(name)) shown.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  const [before, after] = [[...shown.childNodes], [...fresh.childNodes]];
  after.forEach((node, at) => (before[at] ? update(before[at], node) : shown.append(node)));
  for (const node of before.slice(after.length)) node.remove();
}

async function refresh() {
  const address = location.origin + location.pathname + location.search;
  const response = await fetch(address, { headers: { accept: 'text/html' }, signal: AbortSignal.timeout(30000) });
  if (!response.ok) throw new Error(response.statusText);
  const fresh = new DOMParser().parseFromString(await response.text(), 'text/html');
  const { href } = document.activeElement;
  document.title = fresh.title;
  update(main, fresh.querySelector('main'));
  // The row with the focused link may have moved.
  if (href && document.activeElement.href !== href)
    [...main.querySelectorAll('a')].find((link) => link.href === href)?.focus({ preventScroll: true });
}

function sayOutOfDate() {
  const notice = document.getElementById('lost');
  if (notice.hidden) notice.textContent = 'The mirror did not answer, so this page is out of date.';
  notice.hidden = false;
}

while (main.dataset.refresh) {
  await new Promise((resolve) => setTimeout(resolve, main.dataset.refresh * 1000));
  if (document.hidden) await new Promise((resolve) => document.addEventListener('visibilitychange', resolve, { once: true }));
  if (!paused && getSelection().isCollapsed) await refresh().catch(sayOutOfDate);
}
`;
