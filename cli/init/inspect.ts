import { isSourceArch, treeArch } from '../../shared/koji/arches.ts';
import type { KojiClient } from '../../shared/koji/client.ts';
import { KojiFault, KojiFileMissing } from '../../shared/koji/errors.ts';
import { listTag, pinEvent } from '../../shared/koji/listing.ts';
import { rpmPath } from '../../shared/koji/paths.ts';
import type { KojiRpm } from '../../shared/koji/rpms.ts';
import { getSignatures, signedBy } from '../../shared/koji/signatures.ts';
import { RpmError } from '../../shared/rpm/errors.ts';
import { readPreamble } from '../../shared/rpm/splice.ts';

export interface Findings {
  readonly event: number;
  readonly rpms: number;
  readonly bytes: number;
  readonly arches: readonly string[];
  /** How many RPMs were asked about for the two counts below. */
  readonly sampled: number;
  /** Every key found, with how many it has signed. Those that are needed to cover the tag come first. */
  readonly sigkeys: readonly { readonly sigkey: string; readonly rpms: number; readonly suggested: boolean }[];
  readonly unsigned: number;
  /** False if the tag has no RPM to try it with. */
  readonly topurlChecked: boolean;
}

const SAMPLE_RPMS = 5000;
const FILES_TRIED = 3;

/** Checks the hub, the tag and the topurl, and throws an error that says which is wrong. */
export async function inspect(koji: KojiClient, tag: string, signal: AbortSignal): Promise<Findings> {
  const event = await pinEvent(koji, undefined, signal);
  const { rpms } = await listTag(koji, tag, event.id, signal);
  await checkTopurl(koji, spread(rpms, FILES_TRIED), signal);
  const answers = await getSignatures(koji, spread(rpms, SAMPLE_RPMS), { signal });
  const signed = answers.flatMap((answer) => (answer instanceof KojiFault ? [] : [signedBy(answer)]));
  const arches = new Set(
    rpms
      .map(({ arch }) => arch)
      .filter((arch) => arch !== 'noarch' && !isSourceArch(arch))
      .map(treeArch),
  );
  return {
    event: event.id,
    rpms: rpms.length,
    bytes: rpms.reduce((sum, rpm) => sum + rpm.sizeBytes, 0),
    arches: [...arches].sort(),
    sampled: signed.length,
    sigkeys: rankKeys(signed),
    unsigned: signed.filter((keys) => keys.length === 0).length,
    topurlChecked: rpms.length > 0,
  };
}

function spread<T>(items: readonly T[], count: number): T[] {
  const step = Math.ceil(items.length / count);
  return items.filter((_, index) => index % step === 0);
}

async function checkTopurl(koji: KojiClient, rpms: readonly KojiRpm[], signal: AbortSignal): Promise<void> {
  let problem: Error | undefined;
  for (const rpm of rpms) {
    try {
      return void (await readPreamble(koji.download(rpmPath(rpm, null), { signal })));
    } catch (error) {
      if (!(error instanceof KojiFileMissing || error instanceof RpmError)) throw error;
      problem = error;
    }
  }
  if (problem)
    throw new Error(`The topurl does not serve this Koji's RPMs: ${problem.message} It is the URL above packages/.`);
}

/** Suggests, in turn, the key that has signed most of what the keys before it have not. */
function rankKeys(signed: readonly string[][]): Findings['sigkeys'] {
  const countIn = (rpms: readonly string[][], sigkey: string): number =>
    rpms.filter((keys) => keys.includes(sigkey)).length;
  const others = [...new Set(signed.flat())].sort();
  const ranked: Findings['sigkeys'][number][] = [];
  for (let uncovered = signed; others.length > 0; ) {
    const left = uncovered;
    const sigkey = others.sort((a, b) => countIn(left, b) - countIn(left, a)).shift() ?? '';
    ranked.push({ sigkey, rpms: countIn(signed, sigkey), suggested: countIn(left, sigkey) > 0 });
    uncovered = left.filter((keys) => !keys.includes(sigkey));
  }
  return ranked;
}
