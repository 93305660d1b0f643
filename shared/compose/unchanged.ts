import { type Entry, isFile } from '../koji/entries.ts';
import type { Backend } from '../mirror/mirror.ts';
import { checkPresence } from '../mirror/presence.ts';
import { contentDigest, storedContents } from './contents.ts';
import type { RecipeHead } from './list.ts';
import { lastFinished } from './records.ts';

/** Whether a compose of these entries would be the last one of its name over again. */
export async function isUnchanged(backend: Backend, recipe: RecipeHead, entries: readonly Entry[]): Promise<boolean> {
  const previous = await lastFinished(backend.table, recipe.config.name);
  const files = entries.filter(isFile);
  if (!previous?.built || files.length < entries.length) return false;
  if ((await checkPresence(backend, files)).present.length < files.length) return false;
  return contentDigest(recipe, (await storedContents(backend, files)).rows) === previous.built.contentDigest;
}
