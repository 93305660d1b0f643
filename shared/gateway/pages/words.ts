// Numbers, sizes and times as a page writes them.

const MINUTE_MS = 60_000;
const SPANS = [
  [24 * 60 * MINUTE_MS, 'day'],
  [60 * MINUTE_MS, 'hour'],
  [MINUTE_MS, 'minute'],
] as const;

export function number(value: number): string {
  return String(value).replace(/\B(?=(\d{3})+$)/g, ',');
}

export function counted(count: number, noun: string): string {
  return `${number(count)} ${noun}${count === 1 ? '' : 's'}`;
}

export function size(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? counted(bytes, 'byte') : `${(bytes / 1024 ** power).toFixed(1)} ${'KMGT'[power - 1]}iB`;
}

export function signed(change: number, write: (amount: number) => string): string {
  return `${change === 0 ? '' : change > 0 ? '+' : '−'}${write(Math.abs(change))}`;
}

/** In the largest unit of which it has two. */
export function duration(ms: number): string {
  const [unitMs, unit] = SPANS.find(([each]) => ms >= 2 * each) ?? [1000, 'second'];
  return counted(Math.max(0, Math.floor(ms / unitMs)), unit);
}

/** Such as 2026-01-05 08:10 UTC. */
export function utc(atMs: number): string {
  return `${new Date(atMs).toISOString().slice(0, 16).replace('T', ' ')} UTC`;
}

/** The first few of `total` names. */
export function listed(names: readonly string[], total = names.length, most = 3): string {
  const shown = names.slice(0, most).map((name) => shortened(name, 120));
  return `${shown.join(', ')}${total > shown.length ? ` and ${number(total - shown.length)} more` : ''}`;
}

/** Text from Koji or from a package can be of any length. */
export function shortened(text: string, most = 600): string {
  return text.length > most ? `${text.slice(0, most)}…` : text;
}
