/** The bytes are not an XML-RPC document that can be trusted. */
export class XmlRpcError extends Error {
  override readonly name = 'XmlRpcError';
  readonly kind: 'malformed' | 'html' | 'truncated' | 'limit';

  constructor(kind: XmlRpcError['kind'], message: string) {
    super(message);
    this.kind = kind;
  }
}

/** Outside text made short and printable for an error message. */
export function excerpt(text: string): string {
  return JSON.stringify(text.length > 40 ? `${text.slice(0, 40)}…` : text);
}
