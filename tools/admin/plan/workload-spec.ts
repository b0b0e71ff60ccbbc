import { InvalidArgumentError } from 'commander';
import type { Access, Operation } from '../../../policy/costs.js';
import type { Region } from '../../../policy/layout.js';
import { MAX_PAPER_ROUND_BYTES } from '../../../policy/padp/baselines.js';
import type { Cluster } from '../../../policy/padp/devices.js';
import { planLayout, type Plan } from '../../../policy/padp/planner.js';
import { uniformWorkload, type Workload } from '../../../policy/padp/workload.js';
import { formatSize, integerIn, parseSize } from '../../cli/units.js';
import { gainOver, requireFit } from './explain.js';

export interface WorkloadSpec {
  requestBytes: number;
  processes: number;
  op: Operation;
  access: Access;
  /** O_DIRECT: no read-ahead and no write-behind. */
  direct: boolean;
  /** If it is given, the file must fit the free space. */
  fileBytes?: number | undefined;
  /** If it is not given, all processes share one machine. */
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

/** A parser for one of `words`, or the start of one, in any letter case. */
function oneOf<Word extends string>(...words: Word[]): (text: string) => Word {
  return (text) => {
    const found = words.find((word) => text !== '' && word.startsWith(text.toLowerCase()));
    if (found) return found;
    throw new InvalidArgumentError(`"${text}" is not known; write ${words.join(' or ')}.`);
  };
}

export const parseOperation = oneOf('read', 'write');
export const parseAccess = oneOf('sequential', 'random');

const KEYS = new Map<string, (value: string) => Partial<WorkloadSpec>>([
  ['request', (value) => ({ requestBytes: parseRequestSize(value) })],
  ['procs', (value) => ({ processes: parseProcesses(value) })],
  ['op', (value) => ({ op: parseOperation(value) })],
  ['access', (value) => ({ access: parseAccess(value) })],
  ['direct', (value) => ({ direct: ['yes', '1'].includes(oneOf('yes', 'no', '1', '0')(value || 'yes')) })],
  ['size', (value) => ({ fileBytes: parseFileSize(value) })],
  ['procs-per-node', (value) => ({ processesPerNode: parseProcesses(value) })],
]);

/** `request=512k,procs=8,op=read,access=random`, as a parser of a command-line argument. */
export function parseWorkloadSpec(text: string): WorkloadSpec {
  const given: Partial<WorkloadSpec> = {};
  const seen = new Set<string>();
  for (const item of text.split(',').filter((item) => item.trim())) {
    const [name = '', ...value] = item.split('=').map((part) => part.trim());
    const key = name.toLowerCase();
    const parse = KEYS.get(key);
    if (!parse) throw new InvalidArgumentError(`"${name}" is not known; the keys are ${[...KEYS.keys()].join(', ')}.`);
    if (seen.has(key)) throw new InvalidArgumentError(`"${key}" is given twice; keep one.`);
    seen.add(key);
    Object.assign(given, parse(value.join('=')));
  }
  const { requestBytes } = given;
  if (requestBytes) return { ...SPEC_DEFAULTS, ...given, requestBytes };
  throw new InvalidArgumentError('The request size is missing; write it like request=512k,procs=8,op=read.');
}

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
  return { regions: plan.regions, reason: `planned for ${describeSpec(spec)}; ${gainOver(plan)}` };
}

/** The layout for a workload, and a line that says why a file has it. */
export function layoutForWorkload(spec: WorkloadSpec, cluster: Cluster): { regions: Region[]; reason: string } {
  return specLayout(spec, planLayout(workloadOfSpec(spec), cluster));
}
