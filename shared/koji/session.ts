import * as z from 'zod';
import type { KojiClient } from './client.ts';
import { KojiFault } from './errors.ts';

const RETRY_ERROR = 1009;

const Login = z.object({ 'session-id': z.number(), 'session-key': z.string() });

/** The hub carried out a call, and its reply was lost. */
export function wasCarriedOut(error: unknown): boolean {
  return error instanceof KojiFault && error.code === RETRY_ERROR;
}

/**
 * A login to the hub, for calls that write. Make one call at a time.
 *
 * Each call has a number, which the client's retries repeat. The hub runs a session's calls one after another, and
 * refuses a number under which it has already changed its database. So no call takes effect twice.
 */
export class KojiSession {
  readonly #koji: KojiClient;
  readonly #login: z.infer<typeof Login>;
  readonly #signal: AbortSignal;
  #callnum = 0;

  private constructor(koji: KojiClient, login: z.infer<typeof Login>, signal: AbortSignal) {
    this.#koji = koji;
    this.#login = login;
    this.#signal = signal;
  }

  /** With the client's TLS certificate. */
  static async open(koji: KojiClient, signal: AbortSignal): Promise<KojiSession> {
    return new KojiSession(koji, await koji.call('sslLogin', [], Login, { signal, endpoint: 'ssllogin' }), signal);
  }

  call<T>(method: string, params: readonly unknown[], schema: z.ZodType<T>): Promise<T> {
    const callnum = String(this.#callnum++);
    const headers = {
      'koji-session-id': String(this.#login['session-id']),
      'koji-session-key': this.#login['session-key'],
      'koji-session-callnum': callnum,
      // A 1.35 hub reads only this name. Without it, a repeated import deletes the files of the first.
      'koji-callnum': callnum,
    };
    return this.#koji.call(method, params, schema, { signal: this.#signal, headers });
  }

  /** Never throws: the hub expires a session that is left open. */
  async close(): Promise<void> {
    await this.call('logout', [], z.unknown()).catch(() => undefined);
  }
}
