import { UsageError } from '../../../base/usage-error.js';
import {
  byKind,
  type Access,
  type Cost,
  type Device,
  type DeviceClass,
  type Operation,
} from '../../../policy/costs.js';
import { summariseTrace } from '../../formats/trace/summarise.js';
import { planForTrace, planForWorkload, type PlannedCluster } from './general.js';
import { planWithPaperModel } from './paper.js';
import type { PlanResult } from './result.js';
import { SPEC_DEFAULTS } from './workload-spec.js';

export interface PlanOptions {
  cluster?: string;
  hdd?: number;
  ssd?: number;
  hddAlpha?: number;
  hddBandwidth?: number;
  ssdAlpha?: number;
  ssdBandwidth?: number;
  network?: number;
  connect?: number;
  request?: number;
  procs?: number;
  procsPerNode?: number;
  op?: Operation;
  access?: Access;
  direct?: boolean;
  size?: number;
  trace?: string;
  apply?: string;
}
type OptionName = keyof PlanOptions;

/** The options that describe devices. If any is given, the plan is for those devices instead of a real cluster. */
const COST_OPTIONS: OptionName[] = [
  'hdd',
  'ssd',
  'hddAlpha',
  'hddBandwidth',
  'ssdAlpha',
  'ssdBandwidth',
  'network',
  'connect',
];

const flagOf = (name: OptionName): string => `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;

function rejectOptions(options: PlanOptions, names: OptionName[], conflict: string): void {
  const given = names.find((name) => options[name] !== undefined);
  if (given) throw new UsageError(`${flagOf(given)} does not go with ${conflict}; leave it out`);
}

function missingOption(name: OptionName, example: string): UsageError {
  return new UsageError(`${flagOf(name)} is missing; add it, like ${flagOf(name)} ${example}`);
}

function requireOption<Key extends OptionName>(
  options: PlanOptions,
  name: Key,
  example: string,
): NonNullable<PlanOptions[Key]> {
  const value = options[name];
  if (value === undefined) throw missingOption(name, example);
  return value;
}

/** Returns the cost of a request to an HDD or an SSD. A class with no servers gets a placeholder. */
function classCost(options: PlanOptions, kind: DeviceClass): Cost {
  const hasCosts = options[`${kind}Alpha`] !== undefined || options[`${kind}Bandwidth`] !== undefined;
  if (hasCosts && options[kind] === undefined) throw missingOption(kind, '4');
  if (!options[kind]) return { alphaSeconds: 0, bytesPerSecond: 1 };
  const alphaSeconds = requireOption(options, `${kind}Alpha`, '0.3ms');
  return { alphaSeconds, bytesPerSecond: requireOption(options, `${kind}Bandwidth`, '100MB/s') };
}

function givenCosts(options: PlanOptions) {
  rejectOptions(options, ['cluster', 'apply'], 'costs on the command line, which describe no real cluster');
  const hdd = classCost(options, 'hdd');
  const ssd = classCost(options, 'ssd');
  const { hdd: hddCount = 0, ssd: ssdCount = 0, connect: connectSeconds = 0 } = options;
  if (hddCount + ssdCount === 0) throw new UsageError('there are no servers to plan for; give --hdd N or --ssd N');
  return {
    hdd,
    ssd,
    hddCount,
    ssdCount,
    connectSeconds,
    networkBytesPerSecond: requireOption(options, 'network', '1250MB/s'),
  };
}

/** Makes up a cluster whose servers have the given costs for every kind of request, and unlimited space. */
function hypotheticalCluster(options: PlanOptions): PlannedCluster {
  const given = givenCosts(options);
  const servers = (kind: DeviceClass): Device[] => {
    const common = { class: kind, costs: byKind(() => given[kind]), freeBytes: Number.MAX_SAFE_INTEGER };
    const ids = Array.from({ length: given[`${kind}Count`] }, (_, index) => `${kind}${index}`);
    return ids.map((id) => ({ ...common, id, host: id }));
  };
  const network = { alphaSeconds: given.connectSeconds, bytesPerSecond: given.networkBytesPerSecond };
  return { devices: [...servers('hdd'), ...servers('ssd')], network, copies: 1, emulated: false };
}

/** Runs the form of `motley plan` that the options ask for. It checks the options before it looks for a cluster. */
export async function planFromOptions(
  options: PlanOptions,
  loadCluster: (directory: string | undefined) => Promise<PlannedCluster>,
): Promise<PlanResult> {
  const hasCosts = COST_OPTIONS.some((name) => options[name] !== undefined);
  const { procs, procsPerNode: processesPerNode, direct = false, trace } = options;
  if (trace !== undefined) {
    rejectOptions(options, ['request', 'op', 'access', 'size'], '--trace, which has its own requests');
    const cluster = hasCosts ? hypotheticalCluster(options) : await loadCluster(options.cluster);
    const summary = await summariseTrace(trace, { buffered: !direct });
    return planForTrace(trace, summary, cluster, { processes: procs, processesPerNode });
  }
  const requestBytes = requireOption(options, 'request', '512k, or plan from --trace FILE');
  const processes = procs ?? SPEC_DEFAULTS.processes;
  if ((processesPerNode ?? 1) > processes) throw new UsageError('--procs-per-node is above --procs; raise --procs');
  if (hasCosts) {
    rejectOptions(options, ['direct', 'size'], "costs on the command line: the paper's model has no such term");
    return planWithPaperModel({
      ...givenCosts(options),
      requestBytes,
      processes,
      processesPerNode: processesPerNode ?? 1,
    });
  }
  const { op = SPEC_DEFAULTS.op, access = SPEC_DEFAULTS.access, size: fileBytes } = options;
  const spec = { requestBytes, processes, processesPerNode, op, access, direct, fileBytes };
  return planForWorkload(spec, await loadCluster(options.cluster));
}
