import { byText } from './names.ts';

/** JSON as productmd writes it: sorted keys, four-space indents, ASCII only. */
export function productmdJson(value: unknown): Buffer {
  const chunks: Buffer[] = [];
  let text = '';
  const write = (node: unknown, indent: string): void => {
    if (typeof node !== 'object' || node === null) {
      text += ascii(node ?? null);
      return;
    }
    const isList = Array.isArray(node);
    const entries = Object.entries(node).filter(([, member]) => member !== undefined);
    if (!isList) entries.sort(([a], [b]) => byText(a, b));
    const inner = `${indent}    `;
    text += isList ? '[' : '{';
    for (const [index, [key, member]] of entries.entries()) {
      text += `${index === 0 ? '' : ','}\n${inner}${isList ? '' : `${ascii(key)}: `}`;
      write(member, inner);
    }
    text += `${entries.length === 0 ? '' : `\n${indent}`}${isList ? ']' : '}'}`;
    if (text.length < 65_536) return;
    chunks.push(Buffer.from(text));
    text = '';
  };
  write(value, '');
  return Buffer.concat([...chunks, Buffer.from(text)]);
}

function ascii(scalar: unknown): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(scalar).replace(/[\u007f-\uffff]/g, escaped);
}
