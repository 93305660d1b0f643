import { createHash } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';

/** Answers a GET or HEAD as a static file server does, with one byte range and a strong ETag. */
export function sendFile(req: IncomingMessage, res: ServerResponse, bytes: Buffer, etag = etagOf(bytes)): void {
  res.setHeader('etag', etag).setHeader('accept-ranges', 'bytes').setHeader('content-type', 'application/octet-stream');
  const range = (req.headers['if-range'] ?? etag) === etag ? parseRange(req.headers.range, bytes.length) : undefined;
  if (req.headers['if-none-match'] === etag) {
    res.writeHead(304).end();
  } else if (!range) {
    res.writeHead(200, { 'content-length': bytes.length }).end(bytes);
  } else if (range.first > range.last) {
    res.writeHead(416, { 'content-range': `bytes */${bytes.length}` }).end();
  } else {
    const part = bytes.subarray(range.first, range.last + 1);
    res.setHeader('content-range', `bytes ${range.first}-${range.last}/${bytes.length}`);
    res.writeHead(206, { 'content-length': part.length }).end(part);
  }
}

function etagOf(bytes: Buffer): string {
  return `"${createHash('md5').update(bytes).digest('hex')}"`;
}

function parseRange(header: string | undefined, sizeBytes: number): { first: number; last: number } | undefined {
  const [, from, to] = /^bytes=(\d*)-(\d*)$/.exec(header ?? '') ?? [];
  if (from) return { first: Number(from), last: Math.min(to ? Number(to) : sizeBytes, sizeBytes - 1) };
  return to ? { first: Math.max(0, sizeBytes - Number(to)), last: sizeBytes - 1 } : undefined;
}
