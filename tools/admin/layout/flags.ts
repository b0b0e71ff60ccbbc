import { InvalidArgumentError, Option, type Command } from 'commander';
import { UsageError } from '../../../base/usage-error.js';
import {
  BLOCK_BYTES,
  layoutProblem,
  MAX_STRIPE_BYTES,
  type Copies,
  type Region,
} from '../../../policy/layout/layout.js';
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

/** The flags that choose the stripes. At most one of them may be given. */
const STRIPE_FLAGS = ['equal', 'stripes', 'for', 'auto', 'default'] as const;

function parseStripe(text: string, minBytes: number): number {
  const bytes = parseSize(text);
  if (bytes >= minBytes && bytes % BLOCK_BYTES === 0 && bytes <= MAX_STRIPE_BYTES) return bytes;
  throw new InvalidArgumentError(
    `A stripe is a multiple of 4k, from ${formatSize(minBytes)} to 1 GiB, and "${text}" is not.`,
  );
}

/** Parses a list such as `hdd=8k,ssd=120k,hdd2=0` into the stripe size of each device class or server that it names. */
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
    new Option('--equal <SIZE>', 'give every data server a stripe of this size').argParser((text) =>
      parseStripe(text, BLOCK_BYTES),
    ),
    new Option(
      '--stripes <LIST>',
      'give each device class or server its own stripe size, such as hdd=8k,ssd=120k,hdd2=0; servers that the list does not cover get no data',
    ).argParser(parseStripes),
    new Option(
      '--for <WORKLOAD>',
      'plan the stripes for a workload, such as request=512k,procs=8,op=read,access=random[,direct][,size=1g]',
    ).argParser(parseWorkloadSpec),
    new Option('--auto', 'let the cluster learn the layout from the requests to the files below the directory'),
    new Option(
      '--default',
      "inherit the stripes from the parent directories; if they set none, size the stripes by each server's bandwidth",
    ),
  ];
  for (const option of options)
    command.addOption(option.conflicts(STRIPE_FLAGS.filter((kind) => kind !== option.attributeName())));
  return command.option('--copies <N>', 'keep this many copies of each stripe, from 1 to 3', integerIn(1, 3));
}

export function hasNoLayoutFlags(flags: LayoutFlags): boolean {
  return STRIPE_FLAGS.every((kind) => flags[kind] === undefined) && flags.copies === undefined;
}

/**
 * Returns the regions that the flags ask for, or undefined if they name no stripes. `serverIds` lists every data
 * server of the cluster, including those that are down.
 */
export function regionsFor(
  flags: LayoutFlags,
  cluster: Cluster,
  serverIds: string[],
): { regions: Region[]; reason: string } | undefined {
  const { equal, stripes } = flags;
  if (flags.for) return layoutForWorkload(flags.for, cluster);
  if (equal === undefined && !stripes) return undefined;
  const unknown = [...(stripes?.keys() ?? [])].find((name) => !['hdd', 'ssd', ...serverIds].includes(name));
  if (unknown)
    throw new UsageError(`"${unknown}" is neither hdd, ssd nor one of the data servers (${serverIds.join(', ')})`);
  const candidates = cluster.devices.map(({ id, class: kind }) => ({
    server: id,
    bytes: equal ?? stripes?.get(id) ?? stripes?.get(kind) ?? 0,
  }));
  const regions = [{ start: 0, stripes: candidates.filter(({ bytes }) => bytes > 0) }];
  const problem = layoutProblem(regions);
  if (problem) throw new UsageError(problem);
  return { regions, reason: equal ? `set to equal stripes of ${formatSize(equal)}` : EXPLICIT_STRIPES_REASON };
}
