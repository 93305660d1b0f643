import { excerpt, XmlRpcError } from './errors.ts';
import { MAX_DOCUMENT_BYTES, MAX_VALUE_BYTES } from './limits.ts';

const ELEMENTS = [
  'methodCall',
  'methodName',
  'methodResponse',
  'params',
  'param',
  'fault',
  'value',
  'array',
  'data',
  'struct',
  'member',
  'name',
  'string',
  'int',
  'i4',
  'i8',
  'boolean',
  'double',
  'base64',
  'dateTime.iso8601',
  'nil',
] as const;

export type Element = (typeof ELEMENTS)[number];

/** Each tag arrives with the text before it, `bytes[start, end)`, which is valid only during the call. */
export interface TagSink {
  open(element: Element, bytes: Buffer, start: number, end: number): void;
  close(element: Element, bytes: Buffer, start: number, end: number): void;
}

interface Tag {
  readonly element: Element;
  readonly opens: boolean;
  readonly closes: boolean;
}

const LESS_THAN = 0x3c;
const GREATER_THAN = 0x3e;
const MAX_TAG_BYTES = 1024;
const SLICE_BYTES = 64 * 1024;

// A trie over the bytes between < and >, so that a tag is recognised without making a string of it.
// State 0 is the dead end and state 1 the root.
const tagAtState: (Tag | undefined)[] = [undefined, undefined];
const transitions = new Uint16Array(256 * 256);
const tagsBySpelling = new Map<string, Tag>();
for (const element of ELEMENTS) {
  addTag(element, { element, opens: true, closes: false });
  addTag(`/${element}`, { element, opens: false, closes: true });
  addTag(`${element}/`, { element, opens: true, closes: true });
}

function addTag(spelling: string, tag: Tag): void {
  let state = 1;
  for (const byte of Buffer.from(spelling)) {
    const edge = (state << 8) | byte;
    state = transitions[edge] || tagAtState.push(undefined) - 1;
    transitions[edge] = state;
  }
  tagAtState[state] = tag;
  tagsBySpelling.set(spelling, tag);
}

/**
 * Splits a stream into XML-RPC's tags and the text between them.
 *
 * This is not a general XML parser. Python's marshaller writes raw control characters, which XML forbids, and raw CRs,
 * which XML rewrites. It never writes attributes, comments, CDATA or a DTD, and those are refused.
 */
export class TagScanner {
  readonly #sink: TagSink;
  /** Starts with the text that no tag has ended yet. */
  #window = Buffer.alloc(0);
  #filled = 0;
  #scanned = 0;
  #totalBytes = 0;
  #sawTag = false;

  constructor(sink: TagSink) {
    this.#sink = sink;
  }

  write(chunk: Buffer): void {
    this.#totalBytes += chunk.length;
    if (this.#totalBytes > MAX_DOCUMENT_BYTES) {
      throw new XmlRpcError('limit', `it is longer than the limit of ${MAX_DOCUMENT_BYTES} bytes`);
    }
    for (let at = 0; at < chunk.length; at += SLICE_BYTES) {
      this.#append(chunk.subarray(at, at + SLICE_BYTES));
      this.#scan();
    }
  }

  /** What follows the last whole tag. */
  rest(): Buffer {
    return this.#window.subarray(0, this.#filled);
  }

  #append(slice: Buffer): void {
    const needed = this.#filled + slice.length;
    if (needed > this.#window.length) {
      const grown = Buffer.allocUnsafe(2 * needed);
      this.#window.copy(grown, 0, 0, this.#filled);
      this.#window = grown;
    }
    this.#window.set(slice, this.#filled);
    this.#filled = needed;
  }

  #scan(): void {
    const bytes = this.#window;
    const filled = this.#filled;
    let textStart = 0;
    let textEnd = this.#scanned;
    for (;;) {
      while (textEnd < filled && bytes[textEnd] !== LESS_THAN) textEnd++;
      if (textEnd - textStart > MAX_VALUE_BYTES) {
        throw new XmlRpcError('limit', `one value is longer than the limit of ${MAX_VALUE_BYTES} bytes`);
      }
      let state = 1;
      let tagEnd = textEnd + 1;
      for (; tagEnd < filled; tagEnd++) {
        const byte = bytes[tagEnd] ?? 0;
        if (byte === GREATER_THAN) break;
        state = transitions[(state << 8) | byte] ?? 0;
      }
      if (tagEnd - textEnd > MAX_TAG_BYTES) throw unknownTag(bytes.toString('utf8', textEnd + 1, textEnd + 80));
      if (tagEnd >= filled) break;

      const tag = tagAtState[state] ?? this.#unusualTag(textStart, textEnd, tagEnd);
      this.#sawTag = true;
      if (tag?.opens) {
        this.#sink.open(tag.element, bytes, textStart, textEnd);
        textStart = textEnd;
      }
      if (tag?.closes) this.#sink.close(tag.element, bytes, textStart, textEnd);
      textStart = textEnd = tagEnd + 1;
    }
    if (textStart > 0) bytes.copyWithin(0, textStart, filled);
    this.#filled = filled - textStart;
    this.#scanned = textEnd - textStart;
  }

  /** A tag with spaces in it, or nothing for the XML declaration. */
  #unusualTag(textStart: number, textEnd: number, tagEnd: number): Tag | undefined {
    const spelling = this.#window.toString('utf8', textEnd + 1, tagEnd);
    // trim() drops a byte order mark too.
    const isFirst = !this.#sawTag && this.#window.toString('utf8', textStart, textEnd).trim() === '';
    if (isFirst && /^\?xml\s[^<]*\?$/.test(spelling)) {
      const encoding = /encoding\s*=\s*["']([^"']*)/.exec(spelling)?.[1] ?? 'utf-8';
      if (/^(utf-?8|us-ascii)$/i.test(encoding)) return undefined;
      throw new XmlRpcError('malformed', `its encoding is ${excerpt(encoding)}, not UTF-8`);
    }
    const tag = tagsBySpelling.get(spelling.replace(/(?<=\w)[ \t\r\n]+(\/?)$/, '$1'));
    if (!tag) throw unknownTag(spelling);
    return tag;
  }
}

function unknownTag(spelling: string): XmlRpcError {
  if (/^(!doctype\s+html|html|head|body|meta|script|title|h1)\b/i.test(spelling)) {
    return new XmlRpcError('html', 'it is an HTML page');
  }
  return new XmlRpcError('malformed', `${excerpt(`<${spelling}>`)} is not an XML-RPC tag`);
}
