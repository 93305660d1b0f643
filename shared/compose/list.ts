import * as z from 'zod';
import { ComposeConfig } from '../config/compose.ts';
import { Entry } from '../koji/entries.ts';
import { KojiGroup } from '../koji/groups.ts';
import { KojiEvent } from '../koji/listing.ts';
import { Image } from './images.ts';

const RecipeHead = z.object({
  event: KojiEvent,
  skipped: z.number(),
  config: ComposeConfig,
  groups: z.array(KojiGroup),
  images: z.array(Image),
});
export type RecipeHead = z.infer<typeof RecipeHead>;

/** A compose's file list, which also holds the configuration and groups as they were when it began. */
export const ComposeList = { head: RecipeHead, row: Entry };
