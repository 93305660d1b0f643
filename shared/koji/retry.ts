import { setTimeout as sleep } from 'node:timers/promises';
import { KojiUnavailable } from './errors.ts';

const MAX_BACKOFF_MS = 15_000;
const MAX_RETRY_AFTER_MS = 60_000;

export interface RetryPolicy {
  readonly attempts: number;
  readonly baseMs: number;
}

export interface RetryAdvice {
  /** @default true */
  readonly retryable?: boolean;
  /** Fewer than the policy's, for a failure that is slow to show or seldom passes. */
  readonly maxAttempts?: number;
  readonly maxDelayMs?: number;
  /** What the server asked for. */
  readonly retryAfterMs?: number;
  /** A sentence on what to do next. */
  readonly remedy?: string;
  readonly cause?: unknown;
}

/** One try went wrong on Koji's side or on the way there. The message is a clause: "the connection was refused". */
export class AttemptFailed extends Error {
  override readonly name = 'AttemptFailed';
  readonly advice: RetryAdvice;

  constructor(reason: string, advice: RetryAdvice = {}) {
    super(reason);
    this.advice = advice;
  }
}

/** The attempts left to one call or download. */
export class RetryBudget {
  readonly #subject: string;
  readonly #policy: RetryPolicy;
  readonly #signal: AbortSignal;
  #attempts = 0;
  #spent = 0;

  /** `subject` opens the final error: "Cannot download https://…". */
  constructor(subject: string, policy: RetryPolicy, signal: AbortSignal) {
    this.#subject = subject;
    this.#policy = policy;
    this.#signal = signal;
  }

  refill(): void {
    this.#spent = 0;
  }

  /** Waits until it is time to try again, or throws. Anything but an AttemptFailed is thrown as it is. */
  async backOff(error: unknown): Promise<void> {
    this.#signal.throwIfAborted();
    if (!(error instanceof AttemptFailed)) throw error;
    const { retryable = true, maxAttempts = Number.POSITIVE_INFINITY, remedy, cause } = error.advice;
    this.#attempts++;
    this.#spent++;
    if (!retryable || this.#spent >= Math.min(maxAttempts, this.#policy.attempts)) {
      const tries = this.#attempts > 1 ? ` (${this.#attempts} attempts)` : '';
      const message = `${this.#subject}: ${error.message}${tries}.${remedy ? ` ${remedy}` : ''}`;
      throw new KojiUnavailable(message, { retryable, cause });
    }
    const waitMs = backoffMs(this.#spent, this.#policy.baseMs, error.advice);
    await sleep(waitMs, undefined, { signal: this.#signal }).catch(() => this.#signal.throwIfAborted());
  }
}

/** Doubles with each failure. Half is random, so that workers which failed together do not return together. */
export function backoffMs(failures: number, baseMs: number, advice: RetryAdvice): number {
  const ceilingMs = Math.min(baseMs * 2 ** (failures - 1), advice.maxDelayMs ?? MAX_BACKOFF_MS);
  const floorMs = Math.max(ceilingMs / 2, Math.min(advice.retryAfterMs ?? 0, MAX_RETRY_AFTER_MS));
  return floorMs + (Math.random() * ceilingMs) / 2;
}
