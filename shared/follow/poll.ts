import * as z from 'zod';
import { type KojiClient, kwargs } from '../koji/client.ts';
import { KojiFault } from '../koji/errors.ts';
import {
  changedSince,
  lastChangesBefore,
  oneCall,
  type Question,
  shapeOf,
  tallyOf,
  together,
} from '../koji/history.ts';
import type { TagState } from './state.ts';

/** What the hub says has happened to a tag since its cursor. */
export interface News {
  readonly changed: boolean;
  /** A change that leaves no history has committed in one of the cursor's gaps. */
  readonly lateUpdate: boolean;
  /** Builds of which an RPM now has a better signature. */
  readonly signedBuilds: readonly number[];
  /** The cursor cannot be built on. */
  readonly full: boolean;
}

export const NO_NEWS: News = { changed: false, lateUpdate: false, signedBuilds: [], full: false };

/** Signing makes no event, so this many of a tag's newest unsigned RPMs are asked about, and as many others in turn. */
const RPM_SHARE = 50;
/** For all tags together. Each tag's share shrinks to fit. */
const MOST_RPMS = 2000;

const SignatureRows = z.array(z.object({ sigkey: z.string() }));

/** Asks about all the tags together. A call that several of them need is made once. */
export async function poll(
  koji: KojiClient,
  states: readonly TagState[],
  nowMs: number,
  signal: AbortSignal,
): Promise<Map<string, News>> {
  const minute = Math.floor(nowMs / 60_000);
  const share = rpmShare(states);
  const questions = states.map((state) => {
    const question = questionFor(state, share, minute);
    return { id: state.sk, ...question, keys: question.calls.map((call) => JSON.stringify(call)) };
  });
  const calls = new Map(questions.flatMap(({ calls, keys }) => calls.map((call, index) => [keys[index], call])));
  const replies = await koji.multiCall([...calls.values()], z.unknown(), { signal });
  const answers = new Map([...calls.keys()].map((key, index) => [key, replies[index]]));
  return new Map(
    questions.map(({ id, keys, interpret }) => {
      try {
        return [id, interpret(keys.map((key) => answers.get(key)))];
      } catch (error) {
        // Trouble with one tag must not hide the others. Its run will say what is wrong.
        if (error instanceof KojiFault) return [id, { ...NO_NEWS, full: true }];
        throw error;
      }
    }),
  );
}

/** False for a tag that has to be listed whatever the hub would say, so that a poll makes no call for it. */
export function isPolled({ current }: TagState): boolean {
  return Boolean(current?.position && current.ancestry[0]);
}

function questionFor({ sigkeys, current }: TagState, share: number, minute: number): Question<News> {
  const tag = current?.ancestry[0];
  if (!current?.position || !tag) return { calls: [], interpret: () => ({ ...NO_NEWS, full: true }) };
  const { ancestry, position } = current;
  const gaps = inTurn(position.gaps, 1, minute);
  const rpms = inTurn(current.provisional, share, minute);
  const { calls, interpret } = together(
    shapeOf(tag.name),
    changedSince(ancestry, position.lastChange),
    tallyOf(ancestry, position.floor),
    lastChangesBefore(
      tag.id,
      gaps.map(([before]) => before),
    ),
    together(...rpms.map(([id]) => oneCall('queryRPMSigs', [kwargs({ rpm_id: id })], SignatureRows))),
  );
  return {
    calls,
    interpret(answers) {
      const [shape, changed, tally, lastChanges, signatures] = interpret(answers);
      const lateUpdate = gaps.some(([, last], index) => (lastChanges?.[index] ?? 0) > last);
      const signed = rpms.filter(([, , better], index) =>
        signatures[index]?.some(({ sigkey }) => sigkeys.slice(0, better).includes(sigkey.toLowerCase())),
      );
      return {
        changed: changed || lateUpdate || tally !== position.tally,
        lateUpdate,
        signedBuilds: signed.map(([, build]) => build),
        full: shape?.inheritance !== position.inheritance,
      };
    },
  };
}

/** The same from one minute to the next, or some RPMs would never have their turn. */
function rpmShare(states: readonly TagState[]): number {
  const lists = states.map(({ current }) => current?.provisional ?? []);
  if (new Set(lists.flat().map(([id]) => id)).size <= MOST_RPMS) return RPM_SHARE;
  const asked = (share: number): number => lists.reduce((sum, { length }) => sum + Math.min(length, 2 * share), 0);
  let share = RPM_SHARE;
  while (share > 1 && asked(share) > MOST_RPMS) share--;
  return share;
}

/** The first `share` of the items, and as many of the others as it is the turn of. */
function inTurn<T>(items: readonly T[], share: number, minute: number): T[] {
  const older = items.slice(share);
  const turn = minute % Math.max(1, Math.ceil(older.length / share));
  return [...items.slice(0, share), ...older.slice(turn * share, (turn + 1) * share)];
}
