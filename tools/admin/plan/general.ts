import { basename } from 'node:path';
import { sum } from '../../../policy/numbers.js';
import { paperSystem } from '../../../policy/padp/baselines.js';
import type { Cluster } from '../../../policy/padp/devices.js';
import { paperPlan } from '../../../policy/padp/paper.js';
import { planLayout, type Plan } from '../../../policy/padp/planner.js';
import { afterStoring } from '../../../policy/padp/space.js';
import { mergeSummaries, workloadOf } from '../../../policy/padp/summary.js';
import type { Workload } from '../../../policy/padp/workload.js';
import { formatSize } from '../../cli/units.js';
import { effectiveProcessCount, type TracedFile, type TraceSummary } from '../../formats/trace/summarise.js';
import { describeTrace } from '../../formats/trace/totals.js';
import { planChart } from './charts.js';
import { explainPlan, gainOver, requireFit, type Block } from './explain.js';
import { paperJson } from './paper.js';
import type { PlanResult } from './result.js';
import { describeSpec, nodesOf, specLayout, workloadOfSpec, type WorkloadSpec } from './workload-spec.js';

/** The files with the most bytes get a plan each, and the rest share that of the whole trace. */
const PLANNED_FILES = 16;
const EXPLAINED_FILES = 3;

export type PlannedCluster = Cluster & { emulated: boolean };

function planJson({ regions, prediction, baselines, fits }: Plan): object {
  const others = Object.entries(baselines).map(([name, rated]) => [name, rated.prediction.bytesPerSecond] as const);
  return {
    regions,
    fits,
    predictedBytesPerSecond: { planned: prediction.bytesPerSecond, ...Object.fromEntries(others) },
  };
}

function explain(plan: Plan, workload: Workload, { devices, emulated }: PlannedCluster): Block[] {
  return explainPlan(plan, workload, devices.length, emulated ? 'predicted (emulated)' : 'predicted');
}

/** The general planner, for one class of request on a probed cluster. */
export function planForWorkload(spec: WorkloadSpec, cluster: PlannedCluster): PlanResult {
  const workload = workloadOfSpec(spec);
  const plan = planLayout(workload, cluster);
  const paper = paperPlan(paperSystem(cluster, spec, workload.nodes));
  return {
    json: { ...paperJson(paper), ...planJson(plan), emulated: cluster.emulated },
    blocks: [`A plan for ${describeSpec(spec)}.`, ...explain(plan, workload, cluster)],
    chart: () => planChart(plan, workload, cluster),
    layoutFor: () => specLayout(spec, plan),
  };
}

type Processes = Partial<Pick<WorkloadSpec, 'processes' | 'processesPerNode'>>;

/** The processes of all `rivals` count, since files in use at the same time share the devices. */
function tracedWorkload(files: readonly TracedFile[], rivals: readonly TracedFile[], given: Processes): Workload {
  const processes = given.processes ?? Math.round(effectiveProcessCount(rivals));
  const storedBytes = sum(files, ({ summary, bytes }) => Math.min(summary.endBytes, bytes));
  const summary = { ...mergeSummaries(files.map((file) => file.summary)), processes };
  return workloadOf(summary, storedBytes, nodesOf(processes, given.processesPerNode));
}

/** Each file finds the space that the larger ones leave. */
function planFiles(files: readonly TracedFile[], cluster: Cluster, given: Processes) {
  let { devices } = cluster;
  return files.slice(0, PLANNED_FILES).map((file) => {
    const rivals = files.filter(
      (other) => other.firstSeconds <= file.lastSeconds && other.lastSeconds >= file.firstSeconds,
    );
    const workload = tracedWorkload([file], rivals, given);
    const plan = planLayout(workload, { ...cluster, devices });
    if (plan.fits) devices = afterStoring(plan.regions, workload, devices);
    return { file, workload, plan };
  });
}

/** The general planner, for each file of a trace and for a directory that holds them all. */
export function planForTrace(name: string, trace: TraceSummary, cluster: PlannedCluster, given: Processes): PlanResult {
  const { files, totals, format, notes } = trace;
  const each = planFiles(files, cluster, given);
  const workload = tracedWorkload(files, files, given);
  const whole = (files.length === 1 && each[0]?.plan) || planLayout(workload, cluster);
  const blocks: Block[] = describeTrace(totals, files.length, notes);
  if (files.length > 1) blocks.push('For a directory with all of them:', ...explain(whole, workload, cluster));
  for (const { file, plan, workload } of each.slice(0, EXPLAINED_FILES)) {
    blocks.push(`For ${file.name} (${formatSize(file.bytes)} moved):`, ...explain(plan, workload, cluster));
  }
  if (files.length > EXPLAINED_FILES) blocks.push('--json has the layouts of the other files.');
  const filesJson = files.map(({ name }, at) => ({ name, ...planJson(each[at]?.plan ?? whole) }));
  return {
    json: { trace: { ...totals, format, notes }, ...planJson(whole), files: filesJson, emulated: cluster.emulated },
    blocks,
    chart: () => planChart(whole, workload, cluster),
    layoutFor(path) {
      const plan = each.find(({ file }) => basename(file.name) === basename(path))?.plan ?? whole;
      requireFit(plan);
      return { regions: plan.regions, reason: `planned from the trace ${basename(name)}; ${gainOver(plan)}` };
    },
  };
}
