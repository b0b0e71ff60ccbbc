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
type Name = keyof PlanOptions;

const COSTS: Name[] = ['hdd', 'ssd', 'hddAlpha', 'hddBandwidth', 'ssdAlpha', 'ssdBandwidth', 'network', 'connect'];

const flag = (name: Name): string => `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;

function refuse(options: PlanOptions, names: Name[], cause: string): void {
  const given = names.find((name) => options[name] !== undefined);
  if (given) throw new UsageError(`${flag(given)} does not go with ${cause}; leave it out`);
}

function need<Key extends Name>(options: PlanOptions, name: Key, example: string): NonNullable<PlanOptions[Key]> {
  const value = options[name];
  if (value === undefined) throw new UsageError(`${flag(name)} is missing; add it, like ${flag(name)} ${example}`);
  return value;
}

/** A class with no servers needs no costs. */
function classCost(options: PlanOptions, kind: DeviceClass): Cost {
  if (options[`${kind}Alpha`] !== undefined || options[`${kind}Bandwidth`] !== undefined) need(options, kind, '4');
  if (!options[kind]) return { alphaSeconds: 0, bytesPerSecond: 1 };
  const alphaSeconds = need(options, `${kind}Alpha`, '0.3ms');
  return { alphaSeconds, bytesPerSecond: need(options, `${kind}Bandwidth`, '100MB/s') };
}

function givenCosts(options: PlanOptions) {
  refuse(options, ['cluster', 'apply'], 'costs on the command line, which describe no real cluster');
  const [hdd, ssd] = [classCost(options, 'hdd'), classCost(options, 'ssd')];
  const { hdd: hddCount = 0, ssd: ssdCount = 0, connect: connectSeconds = 0 } = options;
  if (hddCount + ssdCount === 0) throw new UsageError('there are no servers to plan for; give --hdd N or --ssd N');
  return { hdd, ssd, hddCount, ssdCount, connectSeconds, networkBytesPerSecond: need(options, 'network', '1250MB/s') };
}

/** Servers with the given costs for every kind of request, and no limit of space. */
function imaginedCluster(options: PlanOptions): PlannedCluster {
  const given = givenCosts(options);
  const servers = (kind: DeviceClass): Device[] => {
    const common = { class: kind, costs: byKind(() => given[kind]), freeBytes: Number.MAX_SAFE_INTEGER };
    const ids = Array.from({ length: given[`${kind}Count`] }, (_, at) => `${kind}${at}`);
    return ids.map((id) => ({ ...common, id, host: id }));
  };
  const network = { alphaSeconds: given.connectSeconds, bytesPerSecond: given.networkBytesPerSecond };
  return { devices: [...servers('hdd'), ...servers('ssd')], network, copies: 1, emulated: false };
}

/** Picks the form of `motley plan` that the options ask for. They are checked before a cluster is looked for. */
export async function planFromOptions(
  options: PlanOptions,
  loadCluster: (directory: string | undefined) => Promise<PlannedCluster>,
): Promise<PlanResult> {
  const hasCosts = COSTS.some((name) => options[name] !== undefined);
  const { procs, procsPerNode: processesPerNode, direct = false, trace } = options;
  if (trace !== undefined) {
    refuse(options, ['request', 'op', 'access', 'size'], '--trace, which has its own requests');
    const cluster = hasCosts ? imaginedCluster(options) : await loadCluster(options.cluster);
    return planForTrace(trace, await summariseTrace(trace, !direct), cluster, { processes: procs, processesPerNode });
  }
  const requestBytes = need(options, 'request', '512k, or plan from --trace FILE');
  const processes = procs ?? SPEC_DEFAULTS.processes;
  if ((processesPerNode ?? 1) > processes) throw new UsageError('--procs-per-node is above --procs; raise --procs');
  if (hasCosts) {
    refuse(options, ['direct', 'size'], "costs on the command line: the paper's model has no such term");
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
