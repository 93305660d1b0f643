import type { Dispatcher } from 'undici';
import { AttemptFailed } from '../retry.ts';
import { networkFailure } from './failures.ts';

/** How far the socket may run ahead of the reader. */
const MAX_QUEUED_BYTES = 512 * 1024;
const DRAIN_SILENCE_MS = 250;
const DRAIN_CHUNKS = 8;

type Headers = Record<string, string | string[] | undefined>;

/** A response whose head has arrived. Whoever gets one closes it. */
export interface HttpResponse {
  readonly status: number;
  header(name: string): string | undefined;
  /** The next raw bytes, or undefined at the end. Bytes that arrived before a failure come before its error. */
  read(): Promise<Buffer | undefined>;
  /** Reads past a short unwanted body, so that the connection can be used again, and closes. */
  discard(): Promise<void>;
  close(): void;
}

export interface ExchangeOptions {
  readonly url: URL;
  readonly signal: AbortSignal;
  /** How long the server may send nothing while a reader waits. */
  readonly silenceMs: number;
  /** The most attempts that silence is worth. */
  readonly silentAttempts?: number;
}

/**
 * One request's events, turned into reads. undici's own body stream is not used because it drops its buffer when the
 * connection breaks, and cannot be aborted while it connects.
 */
export class Exchange implements Dispatcher.DispatchHandler, HttpResponse {
  status = 0;
  readonly #options: ExchangeOptions;
  readonly #proxy: URL | undefined;
  readonly #onFinished: () => void;
  readonly #queue: Buffer[] = [];
  #queuedBytes = 0;
  #headers: Headers = {};
  #controller: Dispatcher.DispatchController | undefined;
  #finished = false;
  #failure: AttemptFailed | undefined;
  #wake: (() => void) | undefined;

  /** `onFinished` runs once, when the connection is no longer in use. */
  constructor(options: ExchangeOptions, proxy: URL | undefined, onFinished: () => void) {
    this.#options = options;
    this.#proxy = proxy;
    this.#onFinished = onFinished;
    options.signal.addEventListener('abort', this.close);
  }

  async head(): Promise<void> {
    while (this.status === 0) {
      this.#options.signal.throwIfAborted();
      if (this.#failure) throw this.#failure;
      await this.#nextEvent(this.#options.silenceMs);
    }
  }

  header(name: string): string | undefined {
    const value = this.#headers[name];
    return Array.isArray(value) ? value[0] : value;
  }

  async read(silenceMs = this.#options.silenceMs): Promise<Buffer | undefined> {
    for (;;) {
      this.#options.signal.throwIfAborted();
      const chunk = this.#queue.shift();
      if (chunk) {
        this.#queuedBytes -= chunk.length;
        if (!this.#finished && this.#queuedBytes <= MAX_QUEUED_BYTES / 2) this.#controller?.resume();
        return chunk;
      }
      if (this.#failure) throw this.#failure;
      if (this.#finished) return undefined;
      await this.#nextEvent(silenceMs);
    }
  }

  async discard(): Promise<void> {
    for (let chunks = 0; chunks < DRAIN_CHUNKS; chunks++) {
      if (!(await this.read(DRAIN_SILENCE_MS).catch(() => undefined))) break;
    }
    this.close();
  }

  readonly close = (): void => {
    if (!this.#finished) this.#abandon(new AttemptFailed('the request was abandoned'));
  };

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller;
    if (this.#failure) controller.abort(this.#failure);
  }

  onResponseStart(_controller: Dispatcher.DispatchController, status: number, headers: Headers): void {
    if (status < 200) return;
    this.status = status;
    this.#headers = headers;
    this.#wake?.();
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.#queue.push(chunk);
    this.#queuedBytes += chunk.length;
    if (this.#queuedBytes >= MAX_QUEUED_BYTES) controller.pause();
    this.#wake?.();
  }

  onResponseEnd(): void {
    this.#finish(undefined);
  }

  onResponseError(_controller: unknown, error: Error): void {
    const unansweredTls = this.status === 0 && this.#options.url.protocol === 'https:';
    this.#finish(networkFailure(error, { proxy: this.#proxy, unansweredTls }));
  }

  /** The clock runs only here, while a reader waits, so a slow reader is never taken for a silent server. */
  #nextEvent(silenceMs: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        const advice = { maxAttempts: this.#options.silentAttempts, remedy: 'Try again later.' };
        this.#abandon(new AttemptFailed(`timed out, as the server sent nothing for ${silenceMs / 1000} s`, advice));
      }, silenceMs);
      this.#wake = () => {
        this.#wake = undefined;
        clearTimeout(timer);
        resolve();
      };
    });
  }

  #abandon(failure: AttemptFailed): void {
    this.#finish(failure);
    this.#controller?.abort(failure);
  }

  #finish(failure: AttemptFailed | undefined): void {
    if (this.#finished) return;
    this.#finished = true;
    this.#failure = failure;
    this.#options.signal.removeEventListener('abort', this.close);
    this.#onFinished();
    this.#wake?.();
  }
}
