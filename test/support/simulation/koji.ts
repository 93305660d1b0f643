import { reply, sampleMethods } from '../../../cli/sample/dispatch.ts';
import { type Koji, loadRows } from '../../../cli/sample/rows.ts';
import { KojiClient } from '../../../shared/koji/client.ts';
import { Exchange } from '../../../shared/koji/http/exchange.ts';
import { type HttpRequest, Transport } from '../../../shared/koji/http/transport.ts';
import { decodeCall } from '../../../shared/koji/xmlrpc/decode.ts';
import { sha256 } from '../cli.ts';
import { hubEdits } from '../hub-edits.ts';
import { makeRpm } from '../make-rpm.ts';
import type { Process } from './process.ts';
import { replace, type Scheduler } from './scheduler.ts';

export const SIGKEY = '2c1b0137';

const PIECE_BYTES = 2048;

/** The sample hub behind the real client. Only the sockets are left out. */
export class SimulatedKoji {
  readonly rows: Koji = { ...loadRows(), files: new Map() };
  readonly edits = hubEdits(this.rows);
  readonly methods = sampleMethods();
  /** The SHA-256 of each signed copy that Koji has ever vouched for, by path, oldest first. */
  readonly history = new Map<string, string[]>();
  /** The path of each request for a file. */
  readonly downloads: string[] = [];
  /** How long each 2 KiB of a file takes. */
  pieceMs = 20;
  filesAreDown = false;
  readonly #scheduler: Scheduler;
  readonly #callers = new Map<string, Process>();

  constructor(scheduler: Scheduler) {
    this.#scheduler = scheduler;
  }

  /** Tags a new build of one signed RPM, and gives its path. Unless `write`, the signed copy has to be rebuilt. */
  addPackage(tag: string, name: string, { payloadBytes = 64, write = true } = {}): string {
    const nvr = { name, version: '1', release: '1' };
    const bytes = makeRpm({ ...nvr, arch: 'noarch', payloadBytes });
    if (!this.rows.tag.find('name', tag)) this.edits.createTag(tag);
    this.edits.tag(tag, this.edits.addBuild({ ...nvr, rpms: [{ name, arch: 'noarch', bytes }] }));
    return this.#sign(name, write);
  }

  signAgain(name: string, { write = true } = {}) {
    this.#scheduler.note(`koji signs ${name} again`);
    this.edits.deleteSignature(`${name}-1-1.noarch`, SIGKEY);
    this.#sign(name, write);
  }

  client(process: Process, maxConnections: number): KojiClient {
    this.#callers.set(process.name, process);
    const base = `http://koji.invalid/${process.name}`;
    return new KojiClient({ hub: `${base}/hub`, topurl: `${base}/files`, maxConnections, attempts: 3, env: {} });
  }

  /** Takes the requests of every client, until the function that it gives is called. */
  connect(): () => void {
    return replace(Transport.prototype, 'send', async (request: HttpRequest) => {
      request.signal.throwIfAborted();
      const exchange = new Exchange(request, undefined, () => {});
      this.#serve(request, exchange).catch((error) => this.#scheduler.fail(error));
      await exchange.head();
      return exchange;
    });
  }

  #sign(name: string, write: boolean) {
    const path = `packages/${name}/1/1/data/signed/${SIGKEY}/noarch/${name}-1-1.noarch.rpm`;
    const bytes = this.edits.sign(`${name}-1-1.noarch`, SIGKEY, { write });
    this.history.set(path, [...(this.history.get(path) ?? []), sha256(bytes)]);
    return path;
  }

  async #serve(request: HttpRequest, exchange: Exchange) {
    const [, caller = '', , ...segments] = decodeURIComponent(request.url.pathname).split('/');
    const process = this.#callers.get(caller) as Process;
    const { random } = this.#scheduler;
    const controller = { aborted: false, paused: false, reason: null, pause() {}, resume() {}, abort() {} };
    controller.abort = () => {
      controller.aborted = true;
    };
    exchange.onRequestStart(controller);
    await process.step();
    if (controller.aborted) return;

    const { status, headers, body } = this.#answer(process, request, segments.join('/'));
    const ending = process.strikes('stall') ? 'stall' : process.strikes('cut') ? 'cut' : 'whole';
    const sent = ending === 'whole' ? body : body.subarray(0, random.between(0, Math.max(0, body.length - 1)));
    exchange.onResponseStart(controller, status, { ...headers, 'content-length': String(body.length) });
    const pieceBytes = request.body ? body.length : PIECE_BYTES;
    for (let offset = 0; offset < sent.length; offset += pieceBytes) {
      await process.step(request.body ? undefined : random.between(this.pieceMs / 2, this.pieceMs));
      if (controller.aborted) return;
      exchange.onResponseData(controller, sent.subarray(offset, offset + pieceBytes));
    }
    if (ending === 'whole') exchange.onResponseEnd();
    if (ending === 'cut')
      exchange.onResponseError(controller, Object.assign(new Error('reset'), { code: 'ECONNRESET' }));
  }

  #answer(process: Process, request: HttpRequest, path: string) {
    const bare = (status: number, headers = {}) => ({ status, headers, body: Buffer.alloc(0) });
    if (process.strikes('badGateway')) return bare(502);
    if (request.body) {
      const call = decodeCall(request.body.toString());
      process.note(`koji ${call.method}`);
      return { ...bare(200, { 'content-type': 'text/xml' }), body: Buffer.from(reply(this.rows, this.methods, call)) };
    }

    process.note(`koji get ${path} ${request.headers.range ?? ''}`);
    this.downloads.push(path);
    if (this.filesAreDown) return bare(502);
    const file = this.rows.files.get(path);
    if (!file) return bare(404);
    const etag = `"${sha256(file).slice(0, 16)}"`;
    const { range, 'if-range': ifRange = etag } = request.headers;
    const offset = range && ifRange === etag ? Number(/\d+/.exec(range)) : 0;
    if (offset >= file.length) return bare(416, { 'content-range': `bytes */${file.length}` });
    const body = Buffer.from(file.subarray(offset));
    if (process.strikes('corrupt')) {
      const at = this.#scheduler.random.between(0, body.length - 1);
      body.writeUInt8(body.readUInt8(at) ^ 1, at);
    }
    if (offset === 0) return { ...bare(200, { etag }), body };
    return { ...bare(206, { etag, 'content-range': `bytes ${offset}-${file.length - 1}/${file.length}` }), body };
  }
}
