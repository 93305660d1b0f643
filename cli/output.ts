/** Control characters, line breaks, direction marks, and spaces with no width. */
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}\u200b\ufeff]/gu;

/** Text from Koji must not be able to move the cursor, start a line of its own, or reverse the text around it. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => {
    if (character === '\n') return '\\n';
    return character <= '\xff' ? `\\x${hexOf(character, 2)}` : `\\u${hexOf(character, 4)}`;
  });
}

function hexOf(character: string, digits: number): string {
  return character.charCodeAt(0).toString(16).padStart(digits, '0');
}

/** JSON.stringify escapes only the ASCII ones. A program reads the same value either way. */
function printableJson(result: object): string {
  const escaped = (character: string): string => (character === '\n' ? character : `\\u${hexOf(character, 4)}`);
  return JSON.stringify(result, null, 2).replace(UNPRINTABLE, escaped);
}

/** The result of a command, on standard output: one JSON object, or lines for people. Each stays one line. */
export function printResult(json: boolean | undefined, result: object, lines: readonly string[]): void {
  process.stdout.write(`${json ? printableJson(result) : lines.map(printable).join('\n')}\n`);
}

/** For an error that may quote several lines, such as the hub's traceback. */
export function oneLine(message: string): string {
  return message.trimEnd().replace(/\r?\n\s*/g, ' ');
}

/** Progress and problems, on standard error. Each stays one line. */
export function printNote(...notes: readonly string[]): void {
  process.stderr.write(`${notes.map((note) => printable(oneLine(note))).join('\n')}\n`);
}

export function formatBytes(bytes: number): string {
  const units = ['bytes', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${power === 0 ? bytes : (bytes / 1024 ** power).toFixed(1)} ${units[power]}`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function columns(cells: readonly (readonly string[])[]): string[] {
  const rows = cells.map((row) => row.map(printable));
  const width = (column: number): number => rows.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0);
  const widths = rows[0]?.map((_, column) => width(column)) ?? [];
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

/** For a command that is printed to be typed. */
export function shellWord(text: string): string {
  return /^[\w./+-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
