import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const FILE = 'grants.jsonl';

/** Adds one deployment's grants, and whether each was used, to those of the test run. */
export function saveGrantUsage(dir: string, usage: Map<string, boolean>) {
  appendFileSync(join(dir, FILE), `${JSON.stringify([...usage])}\n`);
}

export function unusedGrantsReport(dir: string) {
  if (!existsSync(join(dir, FILE))) return '';
  const lines = readFileSync(join(dir, FILE), 'utf8').trim().split('\n');
  const used = new Map<string, boolean>();
  for (const [grant, wasUsed] of lines.flatMap((line) => JSON.parse(line))) used.set(grant, used.get(grant) || wasUsed);
  const unused = [...used.keys()].filter((grant) => !used.get(grant)).sort();
  return `Grants that no test used: ${unused.length} of ${used.size}\n${unused.map((grant) => `  ${grant}\n`).join('')}`;
}
