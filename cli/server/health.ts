import { readLastLook } from '../../shared/follow/state.ts';
import { messageOf } from '../../shared/runtime/errors.ts';
import type { LocalMirror } from '../local/mirror.ts';

/** A look gives the hub 45 seconds, and a suspended watcher keeps the others out for 5 minutes. */
const STUCK_MS = 10 * 60_000;
/** A read waits for up to a minute if the table is locked, and whoever asks will not. */
const TABLE_PATIENCE_MS = 5000;

/** Whether this process is doing its job. That Koji is down is no fault of its own, and a restart would not help. */
export class Health {
  readonly #mirror: LocalMirror;
  readonly #watches: boolean;
  #beatAtMs = performance.now();
  #logged: string | undefined;

  constructor(mirror: LocalMirror, watches: boolean) {
    this.#mirror = mirror;
    this.#watches = watches;
  }

  /** The watcher's sign of life. */
  beat(): void {
    this.#beatAtMs = performance.now();
  }

  /** Each change is logged with its cause, which the client is not told. */
  async check(): Promise<boolean> {
    const fault = (await this.#tableFault()) ?? this.#watcherFault();
    if (fault !== this.#logged) {
      if (fault === undefined) this.#mirror.telemetry.log('info', 'Healthy again');
      else this.#mirror.telemetry.log('error', 'Not healthy', { cause: fault });
    }
    this.#logged = fault;
    return fault === undefined;
  }

  #tableFault(): Promise<string | undefined> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, TABLE_PATIENCE_MS, 'The table does not answer.');
      readLastLook(this.#mirror.table)
        .then(() => undefined, messageOf)
        .then(resolve)
        .finally(() => clearTimeout(timer));
    });
  }

  #watcherFault(): string | undefined {
    const { readOnly, stuck } = this.#mirror;
    if (!this.#watches) return undefined;
    if (readOnly !== undefined) return `Nothing is being watched: ${readOnly}`;
    if (stuck !== undefined) return `A failed run could not be ended, so restart the server: ${messageOf(stuck)}`;
    if (performance.now() - this.#beatAtMs < STUCK_MS) return undefined;
    return `The watcher has been stuck or failing for ${STUCK_MS / 60_000} minutes.`;
  }
}
