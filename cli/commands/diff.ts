import { type Compose, getCompose } from '../../shared/catalog/composes.ts';
import { composeIdOf } from '../../shared/catalog/latest.ts';
import { parseComposeId } from '../../shared/catalog/names.ts';
import { compareComposes } from '../../shared/compare/compare.ts';
import { type Comparison, type Difference, KINDS, type Kind } from '../../shared/compare/differences.ts';
import { labelOf, listed } from '../../shared/compare/versions.ts';
import type { Table } from '../../shared/storage/table.ts';
import type { CommonOptions } from '../options.ts';
import { counted, formatBytes, printResult } from '../output.ts';
import { withTarget } from '../target.ts';

const HEADINGS: Record<Kind, string> = {
  added: 'Added',
  removed: 'Removed',
  upgraded: 'Upgraded',
  downgraded: 'Downgraded',
  changed: 'Same version, other bytes',
  moved: 'Same version, other trees or files',
};

/** With no `before`, that is the compose that was the latest when `after` was made. */
export function diff(before: string | undefined, after: string, options: CommonOptions): Promise<boolean> {
  return withTarget(options, {}, async (target) => {
    const to = await finishedCompose(target.table, after);
    const earlier = before ?? to.built?.changes?.since;
    if (earlier === undefined) throw new Error(`${to.id} is the first of its name. Name two composes to compare.`);
    const from = await finishedCompose(target.table, earlier);
    const comparison = await compareComposes(target, from, to);
    const { sizeChangeBytes, rpmCountChange, differences } = comparison;
    const counts = Object.fromEntries(KINDS.map((kind) => [kind, ofKind(comparison, kind).length]));
    printResult(
      options.json,
      { ok: true, from: totalsOf(from), to: totalsOf(to), sizeChangeBytes, rpmCountChange, counts, differences },
      options.json ? [] : describe(from, to, comparison),
    );
    return true;
  });
}

async function finishedCompose(table: Table, name: string): Promise<Compose> {
  const compose = await getCompose(table, await composeIdOf(table, name));
  if (!compose) {
    const cause = parseComposeId(name) ? 'It may have expired.' : 'Give an ID or a latest- name.';
    throw new Error(`There is no compose ${name}. ${cause} List them with: koji-mirror status`);
  }
  if (compose.status === 'FINISHED') return compose;
  const state = compose.status === 'DOOMED' ? 'failed' : 'has not finished';
  throw new Error(`${compose.id} ${state}, so it cannot be compared. See: koji-mirror status ${compose.runId}`);
}

function totalsOf({ id, built }: Compose): { id: string; rpmCount: number; sizeBytes: number } {
  return { id, rpmCount: built?.packages ?? 0, sizeBytes: built?.bytes ?? 0 };
}

function ofKind({ differences }: Comparison, kind: Kind): Difference[] {
  return differences.filter((difference) => difference.kind === kind);
}

function sizeChange(bytes: number): string {
  return bytes === 0 ? 'same size' : `${bytes < 0 ? '-' : '+'}${formatBytes(Math.abs(bytes))}`;
}

function describe(from: Compose, to: Compose, comparison: Comparison): string[] {
  const [old, current] = [from, to]
    .map(totalsOf)
    .map(({ id, rpmCount, sizeBytes }) => `${id}, ${counted(rpmCount, 'RPM')}, ${formatBytes(sizeBytes)}`);
  const sections = KINDS.flatMap((kind) => {
    const own = ofKind(comparison, kind);
    return own.length > 0 ? ['', `${HEADINGS[kind]} (${own.length}):`, ...own.flatMap(linesOf)] : [];
  });
  return [
    `Old: ${old}`,
    `New: ${current} (${sizeChange(comparison.sizeChangeBytes)})`,
    ...(sections.length > 0 ? sections : ['', 'They have the same packages, modules and images, in the same trees.']),
  ];
}

function linesOf({ type, name, module, from, to, sizeChangeBytes, notes, changelog }: Difference): string[] {
  const title = `${type === 'package' ? '' : `${type} `}${name}${module === null ? '' : ` (module ${module})`}`;
  const versions = [...new Set([from, to].flatMap((side) => side?.version ?? []))].join(' -> ');
  const files = from && to ? [] : ((from ?? to)?.files ?? []).map((file) => labelOf(type, file));
  return [
    `  ${title} ${versions}, ${sizeChange(sizeChangeBytes)}`,
    ...(files.length > 0 ? [`    ${listed(files.sort())}`] : []),
    ...notes.map((note) => `    ${note}`),
    ...changelog.flatMap(({ time, author, text }) => [
      `    * ${time.slice(0, 10)} ${author}`,
      // Indented further, so that no line of it can pass for one of ours.
      ...text.split(/\r?\n/).map((line) => `      ${line.replaceAll('\t', '  ')}`.trimEnd()),
    ]),
  ];
}
