import type { Command } from 'commander';
import { candidatesFor } from '../completion/candidates.ts';
import { SCRIPTS, type Shell } from '../completion/scripts.ts';
import type { CommonOptions } from '../options.ts';

/** With no words, prints the shell's script. With words, answers that script. */
export function completion(program: Command, shell: Shell, words: readonly string[], { json }: CommonOptions): void {
  // Not with printResult, which would escape the tabs.
  const print = (text: string): void => void process.stdout.write(`${text}\n`);
  const script = SCRIPTS[shell];
  if (words.length === 0) return print(json ? JSON.stringify({ ok: true, shell, script }, null, 2) : script);
  const found = candidatesFor(program, shell === 'bash' ? rejoined(words) : words);
  const lines = typeof found === 'string' ? [found] : ['words', ...found.map((choice) => choice.join('\t'))];
  print(lines.join('\n'));
}

/** Bash cuts words at `=` and `:`, and leaves their quotes on. */
function rejoined(pieces: readonly string[]): string[] {
  const isCut = (piece = ''): boolean => /^[=:]+$/.test(piece);
  const words: string[] = [];
  for (const [at, piece] of pieces.entries()) {
    const start = isCut(piece) || isCut(pieces[at - 1]) ? (words.pop() ?? '') : '';
    words.push(start + piece.replace(/\\(.)|["']/g, '$1'));
  }
  return words;
}
