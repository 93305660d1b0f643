import { MAX_DEPTH } from './limits.ts';

// Line breaks fall where Python's marshaller puts them, so the output can be compared with a real hub's.
const PROLOG = "<?xml version='1.0'?>\n";

// An XML parser turns a raw CR into LF, so it travels as a reference.
const ESCAPES: Readonly<Record<string, string>> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '\r': '&#13;' };

export function encodeCall(method: string, params: readonly unknown[]): string {
  return `${PROLOG}<methodCall>\n<methodName>${escapeText(method)}</methodName>\n${encodeParams(params)}</methodCall>\n`;
}

export function encodeResponse(value: unknown): string {
  return `${PROLOG}<methodResponse>\n${encodeParams([value])}</methodResponse>\n`;
}

export function encodeFault(code: number, message: string): string {
  const fault = encodeValue({ faultCode: code, faultString: message }, 0);
  return `${PROLOG}<methodResponse>\n<fault>\n${fault}</fault>\n</methodResponse>\n`;
}

function encodeParams(params: readonly unknown[]): string {
  let xml = '<params>\n';
  for (const param of params) xml += `<param>\n${encodeValue(param, 0)}</param>\n`;
  return `${xml}</params>\n`;
}

function encodeValue(value: unknown, depth: number): string {
  if (value === null || value === undefined) return '<value><nil/></value>';
  switch (typeof value) {
    case 'string':
      return scalar('string', escapeText(value));
    case 'boolean':
      return scalar('boolean', value ? '1' : '0');
    case 'number':
      return Number.isSafeInteger(value) ? encodeInteger(value) : scalar('double', formatDouble(value));
    case 'bigint':
      if (BigInt.asIntN(64, value) !== value) throw new RangeError(`${value} does not fit XML-RPC's 64-bit integer.`);
      return encodeInteger(value);
    case 'object':
      return encodeObject(value, depth);
    default:
      throw new TypeError(`XML-RPC cannot carry a ${typeof value}.`);
  }
}

function encodeObject(value: object, depth: number): string {
  if (value instanceof Uint8Array) return scalar('base64', `\n${Buffer.from(value).toString('base64')}\n`);
  if (depth >= MAX_DEPTH) throw new RangeError(`The value is circular, or nested more than ${MAX_DEPTH} deep.`);
  if (Array.isArray(value)) {
    let xml = '<value><array><data>\n';
    for (const item of value) xml += encodeValue(item, depth + 1);
    return `${xml}</data></array></value>\n`;
  }
  // A Map, Set or Date has no members of its own, and would go out as an empty struct.
  const type = Object.prototype.toString.call(value);
  if (type !== '[object Object]') throw new TypeError(`XML-RPC cannot carry ${type}.`);
  let xml = '<value><struct>\n';
  for (const [name, member] of Object.entries(value)) {
    if (member === undefined) continue;
    xml += `<member>\n<name>${escapeText(name)}</name>\n${encodeValue(member, depth + 1)}</member>\n`;
  }
  return `${xml}</struct></value>\n`;
}

function encodeInteger(value: number | bigint): string {
  return scalar(value >= -(2 ** 31) && value < 2 ** 31 ? 'int' : 'i8', String(value));
}

function formatDouble(value: number): string {
  return String(value).replace('Infinity', 'inf').replace('NaN', 'nan');
}

function scalar(type: string, text: string): string {
  return `<value><${type}>${text}</${type}></value>\n`;
}

function escapeText(text: string): string {
  return text.replace(/[&<>\r]/g, (character) => ESCAPES[character] ?? character);
}
