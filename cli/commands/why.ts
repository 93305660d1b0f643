import type { Compose } from '../../shared/catalog/composes.ts';
import { getCompose } from '../../shared/catalog/composes.ts';
import { Contents, contentsKey } from '../../shared/catalog/contents.ts';
import { composeIdOf } from '../../shared/catalog/latest.ts';
import { type Explanation, explain, Reasons, reasonsKey } from '../../shared/catalog/reasons.ts';
import { storedPackages } from '../../shared/compose/packages.ts';
import { reasonsOfListed } from '../../shared/compose/reasons.ts';
import { treesOfCompose } from '../../shared/compose/trees.ts';
import type { Mirror } from '../../shared/mirror/mirror.ts';
import { isValidPattern } from '../../shared/rpm/name-patterns.ts';
import { UsageError } from '../../shared/runtime/errors.ts';
import { readDocument } from '../../shared/storage/documents.ts';
import type { CommonOptions } from '../options.ts';
import { printResult } from '../output.ts';
import { withTarget } from '../target.ts';

export function why(name: string, wanted: string, options: CommonOptions): Promise<boolean> {
  if (!isValidPattern(wanted)) throw new UsageError(`A range in ${wanted} runs backwards. Write it as in [a-z].`);
  return withTarget(options, {}, async (target) => {
    const compose = await getCompose(target.table, await composeIdOf(target.table, name));
    if (!compose)
      throw new Error(`There is no compose ${name}. It may have expired. List them with: koji-mirror status`);
    const { reasons, isWhole } = await reasonsOf(target, compose);
    const answers = explain(reasons, wanted);
    const none = isWhole
      ? `No RPM that ${compose.id} chose from is named ${wanted}. Is it in ${compose.tag}, and not blocked?`
      : `${compose.id} has no ${wanted}: ${compose.tag} lacked it, no include or group named it, or an exclude did.`;
    printResult(
      options.json,
      { ok: true, id: compose.id, answers },
      answers.length > 0 ? answers.flatMap(describe) : [none],
    );
    return true;
  });
}

/** A compose that does not gather keeps no reasons. They follow from its contents, for the packages that it fetched. */
async function reasonsOf({ store }: Mirror, { id, runId }: Compose): Promise<{ reasons: Reasons; isWhole: boolean }> {
  const reasons = await readDocument(store, reasonsKey(runId), Reasons);
  if (reasons) return { reasons, isWhole: true };
  const contents = await readDocument(store, contentsKey(runId), Contents);
  if (!contents || contents.head.gathering) throw new Error(`How ${id} chose its packages is not on record.`);
  const packages = storedPackages(contents.rows);
  const { config, groups, modules } = contents.head;
  return {
    reasons: reasonsOfListed(
      { variants: config.variants, groups },
      treesOfCompose(contents.head, packages),
      packages,
      modules,
    ),
    isWhole: false,
  };
}

function describe({ tree, package: name, included, chain }: Explanation): string[] {
  if (!included) return [`${tree}: ${name} is left out ${chain[0]?.reason}.`];
  return chain.map((link, index) => `${index === 0 ? `${tree}:` : '   '} ${link.package} is there ${link.reason}.`);
}
