import { type Compose, getCompose } from '../../catalog/composes.ts';
import { composeIdOf } from '../../catalog/latest.ts';
import { mayRead } from '../access.ts';
import type { Visit } from '../mirrored-file.ts';
import { shortened } from './words.ts';

const LONGEST_NAME = 255;

/**
 * The finished compose with the ID or `latest-` name that someone typed, or else a sentence that says why not. One that
 * their token does not open is answered like one that does not exist.
 */
export async function findFinished({ gateway, consumer }: Visit, name: string): Promise<Compose | string> {
  const { table } = gateway.mirror;
  const compose = name.length > LONGEST_NAME ? undefined : await getCompose(table, await composeIdOf(table, name));
  if (!compose || !mayRead(consumer, compose))
    return `There is no compose ${shortened(name, LONGEST_NAME)}. It may have expired.`;
  if (compose.status === 'FINISHED') return compose;
  return `${compose.id} ${compose.status === 'DOOMED' ? 'failed, and has no packages' : 'is still under way'}. Choose another.`;
}
