/** Whether one `libc.so.6…` requirement outranks another, by the symbol version in its first parentheses. */
export function isHigherLibc(name: string, other: string): boolean {
  const [rank, version] = rankOf(name);
  const [otherRank, otherVersion] = rankOf(other);
  return (rank - otherRank || compareVersions(version, otherVersion)) > 0;
}

/** From low to high: `libc.so.6`, `…(`, `…()(64bit)`, `…(GLIBC_PRIVATE)`, `…(GLIBC_2.4)`. */
function rankOf(name: string): [rank: number, version: string] {
  const inside = /\(([^)]*)\)/.exec(name)?.[1];
  if (inside === undefined) return [name.includes('(') ? 1 : 0, ''];
  const start = inside.search(/\d/);
  return start < 0 ? [inside === '' ? 2 : 3, ''] : [4, inside.slice(start)];
}

const SEGMENT = /\d+|[a-z]+|[~^]/gi;
const NUMBER_RANK = 4;

/** rpm's order of versions. */
function compareVersions(a: string, b: string): number {
  const left = a.match(SEGMENT) ?? [];
  const right = b.match(SEGMENT) ?? [];
  for (let at = 0; at < Math.max(left.length, right.length); at++) {
    const order = compareSegments(left[at] ?? '', right[at] ?? '');
    if (order !== 0) return order;
  }
  return 0;
}

function compareSegments(a: string, b: string): number {
  const rank = segmentRank(a);
  if (rank !== segmentRank(b)) return rank - segmentRank(b);
  if (rank === NUMBER_RANK) return Number(BigInt(a) - BigInt(b));
  return a < b ? -1 : Number(a > b);
}

/** From low to high: a tilde, the end, a caret, letters, digits. */
function segmentRank(segment: string): number {
  const rank = ['~', '', '^'].indexOf(segment);
  if (rank >= 0) return rank;
  return /\d/.test(segment) ? NUMBER_RANK : NUMBER_RANK - 1;
}
