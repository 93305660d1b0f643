import type { Backend } from '../mirror/mirror.ts';
import { readDocument } from '../storage/documents.ts';
import { BadMessage, type Hint, parseMessage } from './message.ts';
import { nudge } from './nudges.ts';
import { readTagStates, type TagState } from './state.ts';
import { SummaryDocument, summaryKey } from './summary.ts';

/** Sorts messages by what the mirror already knows, so that one about another tag or build costs no hub call. */
export class Inbox {
  readonly #backend: Backend;
  readonly #builds = new Map<string, { readonly runId: string; readonly ids: ReadonlySet<number> }>();

  constructor(backend: Backend) {
    this.#backend = backend;
  }

  /** Notes what the messages suggest, and says whether the watcher should look now. Bad ones are only counted. */
  async accept(messages: readonly string[]): Promise<boolean> {
    const { table, telemetry } = this.#backend;
    telemetry.measure('Messages', messages.length);
    const hints = messages.flatMap((message) => this.#parse(message) ?? []);
    if (hints.length === 0) return false;

    let look = hints.some((hint) => hint.kind === 'wake');
    for (const state of (await readTagStates(table)).values()) {
      const tags = new Set(state.current?.ancestry.map(({ name }) => name));
      const signed = new Set<number>();
      let concerned = false;
      for (const hint of hints) {
        if (hint.kind === 'tag') concerned ||= tags.has(hint.tag);
        if (hint.kind === 'delete') concerned ||= (await this.#buildsOf(state)).has(hint.build);
        if (
          hint.kind === 'sign' &&
          state.sigkeys.includes(hint.sigkey) &&
          (await this.#buildsOf(state)).has(hint.build)
        )
          signed.add(hint.build);
      }
      if (!concerned && signed.size === 0) continue;
      await nudge(table, state.sk, signed);
      look = true;
    }
    return look;
  }

  #parse(message: string): Hint | undefined {
    try {
      return parseMessage(message);
    } catch (error) {
      if (!(error instanceof BadMessage)) throw error;
      this.#backend.telemetry.log('warn', 'Refused a message', { reason: error.message, start: message.slice(0, 200) });
      this.#backend.telemetry.measure('MessagesRefused', 1);
      return undefined;
    }
  }

  async #buildsOf({ sk, current }: TagState): Promise<ReadonlySet<number>> {
    if (!current) return new Set();
    const known = this.#builds.get(sk);
    if (known?.runId === current.runId) return known.ids;
    const ids = new Set((await readDocument(this.#backend.store, summaryKey(current.runId), SummaryDocument))?.rows);
    this.#builds.set(sk, { runId: current.runId, ids });
    return ids;
  }
}
