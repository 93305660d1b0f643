import { existsSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { PathName } from '../../shared/config/fields.ts';
import { parseConfig } from '../../shared/config/file.ts';
import { isKeyUrl, PublicKey } from '../../shared/config/public-keys.ts';
import { readTextFile } from '../../shared/config/text.ts';
import { messageOf, UsageError } from '../../shared/runtime/errors.ts';
import { DEFAULT_CONFIG_FILE } from '../flags.ts';
import { convertPungi } from '../init/from-pungi.ts';
import { inspect } from '../init/inspect.ts';
import { configText, describeSigning, type FirstCompose } from '../init/template.ts';
import { interrupted } from '../interrupt.ts';
import { kojiClient } from '../local/mirror.ts';
import { type CommonOptions, kojiFlags } from '../options.ts';
import { counted, formatBytes, printResult } from '../output.ts';

export interface InitOptions extends CommonOptions {
  readonly fromPungi?: string;
  readonly compose?: string;
  readonly publicKey?: readonly string[];
}

const NO_KEYS_NOTE =
  "Add the public keys to the compose's publicKeys. Without them, dnf must have imported them already.";

export async function init(tag: string | undefined, options: InitOptions): Promise<boolean> {
  const file = options.config ?? DEFAULT_CONFIG_FILE;
  if (existsSync(file)) throw new UsageError(`${file} exists already. Remove it, or name another file with --config.`);
  if (options.fromPungi !== undefined && (options.compose ?? options.publicKey) !== undefined) {
    throw new UsageError("With --from-pungi, the compose is Pungi's. Leave out --compose and --public-key.");
  }
  if (options.fromPungi !== undefined) fromPungi(options.fromPungi, file, tag, options);
  else if (tag !== undefined) await fromTag(tag, file, options);
  else throw new UsageError('Name a tag, or a Pungi configuration with --from-pungi FILE.');
  return true;
}

function fromPungi(source: string, file: string, tag: string | undefined, options: CommonOptions): void {
  const { text, composes, notConverted, notes } = convertPungi(source, file, options, tag);
  create(file, text);
  const reasons = Object.fromEntries(notConverted);
  printResult(options.json, { ok: true, file, composes, notConverted: [...notConverted.keys()], reasons, notes }, [
    notConverted.size > 0 ? 'Not carried over, or only in part:' : 'Every option is carried over.',
    ...[...notConverted].map(([name, reason]) => `  ${name}: ${reason}`),
    ...notes,
    nextStep(`compose ${composes[0]}`, file, options),
  ]);
}

async function fromTag(tag: string, file: string, options: InitOptions): Promise<void> {
  const given = kojiFlags(options);
  if (given.hub === undefined || given.topurl === undefined) {
    throw new UsageError('Which Koji? Give --hub URL and --topurl URL, or a --profile NAME that has both.');
  }
  const config = parseConfig({ koji: given, tags: [{ name: tag }] });
  const compose = firstCompose(options);
  const koji = kojiClient(config.koji);
  const findings = await inspect(koji, tag, interrupted()).finally(() => koji.close());
  create(file, configText(config.koji, tag, findings, compose));
  printResult(options.json, { ok: true, file, tag, ...findings }, [
    `The hub answers, and ${tag} has ${counted(findings.rpms, 'RPM')}, ${formatBytes(findings.bytes)} in all.`,
    findings.topurlChecked ? 'The topurl serves them.' : 'With no RPM to ask for, the topurl could not be checked.',
    ...describeSigning(findings),
    ...(compose?.publicKeys.length === 0 && findings.sigkeys.length > 0 ? [NO_KEYS_NOTE] : []),
    nextStep(compose ? `compose ${compose.name}` : 'sync', file, options),
  ]);
}

function firstCompose({ compose: name, publicKey = [] }: InitOptions): FirstCompose | undefined {
  if (name === undefined && publicKey.length > 0) throw new UsageError('--public-key needs --compose NAME.');
  if (name === undefined) return undefined;
  const [problem] = PathName.safeParse(name).error?.issues ?? [];
  if (problem) throw new UsageError(`--compose: ${problem.message}`);
  for (const key of publicKey.filter((each) => !isKeyUrl(each))) {
    const [fault] = PublicKey.safeParse(readTextFile(key)).error?.issues ?? [];
    if (fault) throw new UsageError(`${key}: ${fault.message}`);
  }
  return { name, publicKeys: publicKey.map((key) => (isKeyUrl(key) ? key : resolve(key))) };
}

function create(file: string, text: string): void {
  try {
    writeFileSync(file, text, { flag: 'wx' });
  } catch (error) {
    throw new UsageError(`${file} cannot be written: ${messageOf(error)}`);
  }
}

function nextStep(command: string, file: string, { config }: CommonOptions): string {
  const flag = config === undefined ? '' : ` --config ${file}`;
  return `Wrote ${file}. Look it over, then run: koji-mirror ${command}${flag} --local ./mirror`;
}
