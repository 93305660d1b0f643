import type { Compose } from '../catalog/composes.ts';
import { Contents, contentsKey } from '../catalog/contents.ts';
import type { PackageIndex } from '../catalog/package-index.ts';
import { Reasons, reasonsKey } from '../catalog/reasons.ts';
import { indexRows } from '../compose/index-rows.ts';
import { storedPackages } from '../compose/packages.ts';
import { treesOfCompose } from '../compose/trees.ts';
import { readDocument } from '../storage/documents.ts';
import { unlessDamaged } from '../storage/format.ts';
import type { ObjectStore } from '../storage/object-store.ts';

export class NotOnRecord extends Error {
  override readonly name = 'NotOnRecord';

  constructor(id: string) {
    super(`The list of the packages in ${id} has been lost or damaged. Restore it from a backup, or compose again.`);
  }
}

/** The slow way, for a compose whose index is damaged or that is from an earlier release. Throws NotOnRecord. */
export async function indexFromContents(
  store: ObjectStore,
  { id, runId }: Compose,
  { withReasons }: { readonly withReasons: boolean },
): Promise<PackageIndex> {
  const contents = await unlessDamaged(readDocument(store, contentsKey(runId), Contents));
  if (!contents) throw new NotOnRecord(id);
  const { head, rows } = contents;
  const packages = storedPackages(rows);
  const reasons =
    withReasons && head.gathering ? await unlessDamaged(readDocument(store, reasonsKey(runId), Reasons)) : undefined;
  const index = indexRows({ head, rows, packages, trees: treesOfCompose(head, packages), reasons });
  return {
    sources: [...index.sources],
    names: [...index.names],
    reasons: [...index.reasons],
    rules: [...index.rules],
  };
}
