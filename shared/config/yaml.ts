// Reads YAML (and so JSON) as the schema wants it, where YAML alone would turn 01234567 or 9.20 into a number.
import {
  CST,
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  parseDocument,
  type Scalar,
  type YAMLMap,
} from 'yaml';
import { UsageError } from '../runtime/errors.ts';
import { type Problem, problemsError } from './problems.ts';
import { formatPath, type KeyPath, shapeAt } from './shape.ts';
import { BARE_NAME, booleanOf, needsOnlyName, takesBoolean, takesNameList } from './shorthands.ts';

const MAX_ALIASES = 1000;
const MAX_VALUES = 100_000;
const MAX_DEPTH = 32;
/** Tags, composes, variants and the like. The schema makes a complaint for each key that each one lacks. */
const MAX_SECTIONS = 25_000;
/** Of the values and their key paths, with aliases expanded. */
const MAX_CHARACTERS = 16_000_000;
/** The parser takes hundreds of bytes for each. A tag with one sigkey has 17. */
const MAX_TOKENS = 400_000;

const SYNTAX_MESSAGES: Record<string, string> = {
  MULTIPLE_DOCS: 'a second YAML document starts here. Merge the two, and remove the "---".',
  TAB_AS_INDENT: 'this line is indented with a tab. Use spaces.',
  RESOURCE_EXHAUSTION: 'the values here are nested too deeply. Check the brackets.',
};

export interface YamlSource {
  readonly value: unknown;
  /** Faults that leave the rest readable, such as a key given twice. */
  readonly problems: readonly Problem[];
  /** The line of a key or list entry or, if the file lacks it, of the nearest one around it. */
  lineOf(path: KeyPath): number;
}

export function readYaml(text: string, file: string): YamlSource {
  const lineCounter = new LineCounter();
  const document = parse(text, file, lineCounter);
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line || 1;
  const nodeLine = (node: unknown): number => lineAt((isNode(node) && node.range?.[0]) || 0);
  const fail = (line: number, message: string): never => {
    throw problemsError([{ path: [], line, message }], file);
  };

  // Text pasted from a web page brings these, and YAML takes them for part of a key or value.
  const invisible = /^(?:[^#\n"']|"[^"\n]*"|'[^'\n]*')*?([\u00a0\u200b\u202f\ufeff])/m.exec(text);
  if (invisible?.[1]) {
    const code = invisible[1].charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
    fail(lineAt(invisible.index), `this line has an invisible character (U+${code}). Retype it with plain spaces.`);
  }

  const stray = /^[ \t]*(\/\/|\/\*|```)/m.exec(text);
  if (stray) fail(lineAt(stray.index), `"${stray[1]}" is not YAML or JSON. Remove the line, or start it with #.`);

  // Only the first: the parser's later errors mostly follow from it.
  const [error] = [...document.errors, ...document.warnings];
  if (error) {
    const line = lineAt(error.pos[0]);
    const general = `not valid YAML (${error.message}). Check the indentation, quotes and brackets here and just above.`;
    fail(
      line,
      SYNTAX_MESSAGES[error.code] ?? quotingHint(text.split('\n')[line - 1]?.slice(0, 500) ?? '', text) ?? general,
    );
  }

  const lines = new Map<string, number>();
  const problems: Problem[] = [];
  let aliases = 0;
  let values = 0;
  let sections = 0;
  let characters = 0;

  function count(node: unknown, path: KeyPath): void {
    characters += formatPath(path).length + (isScalar(node) ? (node.source?.length ?? 0) : 0);
    if (++values > MAX_VALUES || path.length > MAX_DEPTH || characters > MAX_CHARACTERS) {
      const limits =
        characters > MAX_CHARACTERS ? `${MAX_CHARACTERS} characters` : `${MAX_VALUES} values or ${MAX_DEPTH} levels`;
      fail(nodeLine(node), `the file expands to over ${limits}. Look for an alias that repeats or contains itself.`);
    }
  }

  function follow(node: unknown): unknown {
    if (!isAlias(node)) return node;
    const line = nodeLine(node);
    if (++aliases > MAX_ALIASES) fail(line, `aliases are used over ${MAX_ALIASES} times. Write the values out.`);
    const { source } = node;
    const unknown = `${quoteIt(`*${source}`)} If it is meant as an alias, no anchor &${source} comes before it.`;
    return node.resolve(document) ?? fail(line, unknown);
  }

  function convert(written: unknown, path: KeyPath): unknown {
    const node = follow(written);
    count(node, path);
    const shape = shapeAt(path);
    const wanted = shape?.type;
    if (wanted === 'object' && ++sections > MAX_SECTIONS) {
      fail(nodeLine(written), `the file has over ${MAX_SECTIONS} tags, composes and other sections. List fewer.`);
    }
    if (isSeq(node) && takesNameList(path.at(-1), shape) && node.items.every(isBareName)) {
      for (const item of node.items) {
        count(item, path);
        lines.set(formatPath([...path, item.source ?? '']), nodeLine(item));
      }
      return Object.fromEntries(node.items.map(({ source }) => [source, {}]));
    }
    if (isSeq(node)) {
      return node.items.map((item, index) => {
        lines.set(formatPath([...path, index]), nodeLine(item));
        return convert(item, [...path, index]);
      });
    }
    if (!isMap(node) && (!isScalar(node) || node.source === '' || node.value === null)) {
      if (isScalar(node) && node.type !== 'PLAIN') return '';
      if (wanted === 'object') return {};
      // An empty `sigkeys:` stays null and is refused: as an empty list it would mean unsigned files.
      return wanted === 'array' && shapeAt([...path, 0])?.type === 'object' ? [] : null;
    }
    if (wanted === 'array') return [convert(node, [...path, 0])];
    if (isMap(node)) return Object.fromEntries(entriesOf(node, path, 0));
    if (needsOnlyName(shape) && isBareName(node)) return { name: node.source };
    return (takesBoolean(shape) ? booleanOf(node.source ?? '') : undefined) ?? scalarValue(node, wanted);
  }

  function entriesOf(map: YAMLMap, path: KeyPath, mergeDepth: number): [string, unknown][] {
    const merged: [string, unknown][][] = [];
    const own: [string, unknown][] = [];
    const keyLines = new Map<string, number>();
    for (const pair of map.items) {
      const line = nodeLine(pair.key);
      const keyNode = follow(pair.key);
      const key = isScalar(keyNode) ? (keyNode.source ?? '') : fail(line, 'this key is not plain text. Write a name.');
      const keyPath = [...path, key];
      const firstLine = keyLines.get(key);
      if (firstLine !== undefined) {
        count(pair.key, keyPath);
        problems.push({ path: keyPath, line, message: `already set on line ${firstLine}. Keep one of the two.` });
        continue;
      }
      keyLines.set(key, line);
      if (key === '<<') {
        const value = follow(pair.value);
        // Of several merged maps, the first wins.
        for (const source of isSeq(value) ? value.items.map(follow).reverse() : [value]) {
          if (isMap(source) && mergeDepth < MAX_DEPTH) merged.push(entriesOf(source, path, mergeDepth + 1));
          else fail(line, '"<<" cannot merge this. Give it an alias of other "key: value" pairs.');
        }
      } else {
        lines.set(formatPath(keyPath), line);
        own.push([key, convert(pair.value, keyPath)]);
      }
    }
    for (const [key, line] of keyLines) lines.set(formatPath([...path, key]), line);
    return [...merged.flat(), ...own];
  }

  function lineOf(path: KeyPath): number {
    return lines.get(formatPath(path)) ?? (path.length > 0 ? lineOf(path.slice(0, -1)) : nodeLine(document.contents));
  }

  return { value: convert(document.contents, []), problems, lineOf };
}

/** The parser has no limits of its own, and holds the whole file as a tree before it gives any value. */
function parse(text: string, file: string, lineCounter: LineCounter): Document.Parsed {
  let tokens = 0;
  for (const token of new Lexer().lex(text)) {
    tokens += weightOf(token);
    if (tokens > MAX_TOKENS) {
      throw new UsageError(
        `${file}: this file has over ${MAX_TOKENS} words, spaces and marks. Check the path, or shorten it.`,
      );
    }
  }
  // It makes an Error for each fault, and their stack traces would outweigh the tree.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    return parseDocument(text, { lineCounter, prettyErrors: false, uniqueKeys: false });
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

function weightOf(token: string): number {
  if (token === CST.SCALAR) return 0;
  if (token === '[' || token === '{') return 2;
  // Each line and each escape in a long value costs as much as a token.
  return token.length === 1 ? 1 : token.split(/[\n\\]/, MAX_TOKENS + 1).length;
}

/** Globs, comps groups and RPM macros start with characters that mean something else to YAML. */
function quotingHint(line: string, text: string): string | undefined {
  const unquoted = line.replace(/"[^"]*"|'[^']*'|\s#.*/g, '');
  // A value that starts with a mark, or has a [range] beside other characters.
  const special = /(?<=^|[\s,[])(?:[*@%!][^\s,\]]*|[\w.*+-]+\[[^\s,\]]+\][^\s,\]]*|\[[^\s,[\]]+\][\w.*+-]+)/g;
  const value = unquoted.match(special)?.find((each) => each === '*' || !text.includes(`&${each.slice(1)}`));
  return value && quoteIt(value);
}

function quoteIt(value: string): string {
  return `YAML does not read ${value} as text. Put it in quotes: "${value}".`;
}

function isBareName(node: unknown): node is Scalar {
  return isScalar(node) && node.value !== null && BARE_NAME.test(node.source ?? '');
}

function scalarValue({ source = '', value }: Scalar, wanted: unknown): unknown {
  // 7.0 is how some programs write 7; 1.000 may mean a thousand.
  if (wanted === 'integer') return /^[-+]?\d+(?:\.0)?$/.test(source.trim()) ? Number(source) : source;
  return wanted === 'string' ? source : value;
}
