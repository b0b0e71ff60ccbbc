// A workload that is described by one kind of request, as the flags of `motley plan` and `layout set --for` give it.
import { InvalidArgumentError } from 'commander';
import type { Access, Operation } from '../../../policy/costs.js';
import type { Region } from '../../../policy/layout/layout.js';
import { MAX_PAPER_ROUND_BYTES } from '../../../policy/padp/baselines.js';
import type { Cluster } from '../../../policy/padp/devices.js';
import { planLayout, type Plan } from '../../../policy/padp/planner.js';
import { uniformWorkload, type Workload } from '../../../policy/padp/workload.js';
import { formatSize, integerIn, parseSize } from '../../cli/units.js';
import { describeGain, requireFit } from './explain.js';

export interface WorkloadSpec {
  requestBytes: number;
  processes: number;
  op: Operation;
  access: Access;
  /** Whether the program uses O_DIRECT, which turns off read-ahead and write-behind. */
  direct: boolean;
  /** If a size is given, a file of that size must fit in the free space. */
  fileBytes?: number | undefined;
  /** By default, all processes run on one machine. */
  processesPerNode?: number | undefined;
}

export const SPEC_DEFAULTS = { processes: 1, op: 'read', access: 'random', direct: false } as const;

export const parseProcesses = integerIn(1, 1_000_000);

function sizeUpTo(maxBytes: number): (text: string) => number {
  return (text) => {
    const bytes = parseSize(text);
    if (bytes > 0 && bytes <= maxBytes) return bytes;
    throw new InvalidArgumentError(`"${text}" is not a size from 1 byte to ${formatSize(maxBytes)}.`);
  };
}

export const parseRequestSize = sizeUpTo(MAX_PAPER_ROUND_BYTES);
export const parseFileSize = sizeUpTo(2 ** 52);

/** Returns a parser that accepts any of `words`, or a prefix of one, in any letter case. */
function oneOf<Word extends string>(...words: Word[]): (text: string) => Word {
  return (text) => {
    const found = words.find((word) => text !== '' && word.startsWith(text.toLowerCase()));
    if (found) return found;
    throw new InvalidArgumentError(`"${text}" is not known; write ${words.join(' or ')}.`);
  };
}

export const parseOperation = oneOf('read', 'write');
export const parseAccess = oneOf('sequential', 'random');

const parseYesOrNo = oneOf('yes', 'no', '1', '0');

const KEY_PARSERS = new Map<string, (value: string) => Partial<WorkloadSpec>>([
  ['request', (value) => ({ requestBytes: parseRequestSize(value) })],
  ['procs', (value) => ({ processes: parseProcesses(value) })],
  ['op', (value) => ({ op: parseOperation(value) })],
  ['access', (value) => ({ access: parseAccess(value) })],
  ['direct', (value) => ({ direct: ['yes', '1'].includes(parseYesOrNo(value || 'yes')) })],
  ['size', (value) => ({ fileBytes: parseFileSize(value) })],
  ['procs-per-node', (value) => ({ processesPerNode: parseProcesses(value) })],
]);

/** Parses a command-line argument such as `request=512k,procs=8,op=read,access=random`. */
export function parseWorkloadSpec(text: string): WorkloadSpec {
  const given: Partial<WorkloadSpec> = {};
  const seen = new Set<string>();
  for (const item of text.split(',').filter((item) => item.trim())) {
    const [name = '', ...value] = item.split('=').map((part) => part.trim());
    const key = name.toLowerCase();
    const parse = KEY_PARSERS.get(key);
    if (!parse)
      throw new InvalidArgumentError(`"${name}" is not known; the keys are ${[...KEY_PARSERS.keys()].join(', ')}.`);
    if (seen.has(key)) throw new InvalidArgumentError(`"${key}" is given twice; keep one.`);
    seen.add(key);
    Object.assign(given, parse(value.join('=')));
  }
  const { requestBytes } = given;
  if (requestBytes) return { ...SPEC_DEFAULTS, ...given, requestBytes };
  throw new InvalidArgumentError('The request size is missing; write it like request=512k,procs=8,op=read.');
}

/** Returns the number of client machines that the processes run on. */
export function nodesOf(processes: number, processesPerNode = processes): number {
  return Math.ceil(processes / processesPerNode);
}

export function workloadOfSpec(spec: WorkloadSpec): Workload {
  const { op, access, requestBytes, processes } = spec;
  const requests = { op, access, requestBytes, processes, buffered: !spec.direct };
  return uniformWorkload(requests, spec.fileBytes, nodesOf(processes, spec.processesPerNode));
}

export function describeSpec({ op, access, requestBytes, processes, direct }: WorkloadSpec): string {
  const by = processes === 1 ? '1 process' : `${processes} processes`;
  return `${access} ${direct ? 'O_DIRECT ' : ''}${op}s of ${formatSize(requestBytes)} by ${by}`;
}

export function specLayout(spec: WorkloadSpec, plan: Plan): { regions: Region[]; reason: string } {
  requireFit(plan);
  return { regions: plan.regions, reason: `planned for ${describeSpec(spec)}; ${describeGain(plan)}` };
}

/** Plans the layout for a workload. `reason` is the explanation that `motley layout get` later shows. */
export function layoutForWorkload(spec: WorkloadSpec, cluster: Cluster): { regions: Region[]; reason: string } {
  return specLayout(spec, planLayout(workloadOfSpec(spec), cluster));
}
