import { InvalidArgumentError, Option, type Command } from 'commander';
import { UsageError } from '../../../base/usage-error.js';
import { BLOCK_BYTES, layoutProblem, MAX_STRIPE_BYTES, type Copies, type Region } from '../../../policy/layout.js';
import { EXPLICIT_STRIPES_REASON } from '../../../policy/padp/copies.js';
import type { Cluster } from '../../../policy/padp/devices.js';
import { formatSize, integerIn, parseSize } from '../../cli/units.js';
import { layoutForWorkload, parseWorkloadSpec, type WorkloadSpec } from '../plan/workload-spec.js';

/** The options that `layout set` and `layout migrate` share. */
export interface LayoutFlags {
  equal?: number;
  stripes?: Map<string, number>;
  for?: WorkloadSpec;
  auto?: boolean;
  default?: boolean;
  copies?: Copies;
}

const KINDS = ['equal', 'stripes', 'for', 'auto', 'default'] as const;

function parseStripe(text: string, least: number): number {
  const bytes = parseSize(text);
  if (bytes >= least && bytes % BLOCK_BYTES === 0 && bytes <= MAX_STRIPE_BYTES) return bytes;
  throw new InvalidArgumentError(
    `A stripe is a multiple of 4k, from ${formatSize(least)} to 1 GiB, and "${text}" is not.`,
  );
}

function parseStripes(text: string): Map<string, number> {
  const stripes = new Map<string, number>();
  for (const item of text.split(',').filter((each) => each.trim())) {
    const [given, size, extra] = item.split('=').map((part) => part.trim());
    if (!given || !size || extra !== undefined) throw new InvalidArgumentError('Write it like hdd=8k,ssd=120k.');
    const name = /^(hdd|ssd)$/i.test(given) ? given.toLowerCase() : given;
    if (stripes.has(name)) throw new InvalidArgumentError(`"${name}" is given twice; keep one.`);
    stripes.set(name, parseStripe(size, 0));
  }
  return stripes;
}

export function addLayoutOptions(command: Command): Command {
  const options = [
    new Option('--equal <SIZE>', 'the same stripe on every server').argParser((text) => parseStripe(text, BLOCK_BYTES)),
    new Option(
      '--stripes <LIST>',
      'a stripe for each class or server, like hdd=8k,ssd=120k,hdd2=0; others get none',
    ).argParser(parseStripes),
    new Option(
      '--for <WORKLOAD>',
      'plan for it, like request=512k,procs=8,op=read,access=random[,direct][,size=1g]',
    ).argParser(parseWorkloadSpec),
    new Option('--auto', "learn it from the directory's requests"),
    new Option('--default', 'what the directories above give, or else stripes by bandwidth'),
  ];
  for (const option of options)
    command.addOption(option.conflicts(KINDS.filter((kind) => kind !== option.attributeName())));
  return command.option('--copies <N>', 'copies of each stripe, 1 to 3', integerIn(1, 3));
}

export function hasNoLayoutFlags(choice: LayoutFlags): boolean {
  return KINDS.every((kind) => choice[kind] === undefined) && choice.copies === undefined;
}

/** Undefined if the choice names no stripes. `serverIds` are all that the cluster has, also those that are down. */
export function regionsFor(
  choice: LayoutFlags,
  cluster: Cluster,
  serverIds: string[],
): { regions: Region[]; reason: string } | undefined {
  const { equal, stripes } = choice;
  if (choice.for) return layoutForWorkload(choice.for, cluster);
  if (equal === undefined && !stripes) return undefined;
  const unknown = [...(stripes?.keys() ?? [])].find((name) => !['hdd', 'ssd', ...serverIds].includes(name));
  if (unknown)
    throw new UsageError(`"${unknown}" is neither hdd, ssd nor one of the data servers (${serverIds.join(', ')})`);
  const sized = cluster.devices.map(({ id, class: kind }) => ({
    server: id,
    bytes: equal ?? stripes?.get(id) ?? stripes?.get(kind) ?? 0,
  }));
  const regions = [{ start: 0, stripes: sized.filter(({ bytes }) => bytes > 0) }];
  const problem = layoutProblem(regions);
  if (problem) throw new UsageError(problem);
  return { regions, reason: equal ? `set to equal stripes of ${formatSize(equal)}` : EXPLICIT_STRIPES_REASON };
}
