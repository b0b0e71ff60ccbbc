// Runs the general planner, which extends the paper's model to measured devices, mixed requests and limited space.
import { basename } from 'node:path';
import { at } from '../../../policy/assert.js';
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
import { describeGain, explainPlan, requireFit, type Block } from './explain.js';
import { paperJson } from './paper.js';
import type { PlanResult } from './result.js';
import { describeSpec, nodesOf, specLayout, workloadOfSpec, type WorkloadSpec } from './workload-spec.js';

/** This many of a trace's busiest files get a plan of their own. The others use the plan for the whole trace. */
const PLANNED_FILES = 16;
const EXPLAINED_FILES = 3;

export type PlannedCluster = Cluster & { emulated: boolean };

function planJson({ regions, prediction, baselines, fits }: Plan): object {
  const baselineRates = Object.entries(baselines).map(
    ([name, rated]) => [name, rated.prediction.bytesPerSecond] as const,
  );
  return {
    regions,
    fits,
    predictedBytesPerSecond: { planned: prediction.bytesPerSecond, ...Object.fromEntries(baselineRates) },
  };
}

function explain(plan: Plan, workload: Workload, { devices, emulated }: PlannedCluster): Block[] {
  return explainPlan(plan, workload, devices.length, emulated ? 'predicted (emulated)' : 'predicted');
}

/** Plans for a workload that consists of one kind of request. */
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

/** The process counts that were given as flags. They take precedence over those of the trace. */
type ProcessFlags = Partial<Pick<WorkloadSpec, 'processes' | 'processesPerNode'>>;

/**
 * Returns the workload of `files`. It counts the processes of all `concurrent` files, because they share the devices.
 */
function tracedWorkload(
  files: readonly TracedFile[],
  concurrent: readonly TracedFile[],
  given: ProcessFlags,
): Workload {
  const processes = given.processes ?? Math.round(effectiveProcessCount(concurrent));
  const storedBytes = sum(files, ({ summary, bytes }) => Math.min(summary.endBytes, bytes));
  const summary = { ...mergeSummaries(files.map((file) => file.summary)), processes };
  return workloadOf(summary, storedBytes, nodesOf(processes, given.processesPerNode));
}

/** Plans the busiest files in order, each within the space that the earlier ones have left free. */
function planFiles(files: readonly TracedFile[], cluster: Cluster, given: ProcessFlags) {
  let { devices } = cluster;
  return files.slice(0, PLANNED_FILES).map((file) => {
    const concurrent = files.filter(
      (other) => other.firstSeconds <= file.lastSeconds && other.lastSeconds >= file.firstSeconds,
    );
    const workload = tracedWorkload([file], concurrent, given);
    const plan = planLayout(workload, { ...cluster, devices });
    if (plan.fits) devices = afterStoring(plan.regions, workload, devices);
    return { file, workload, plan };
  });
}

/** Plans for each file of a trace, and for a directory that holds them all. */
export function planForTrace(
  name: string,
  trace: TraceSummary,
  cluster: PlannedCluster,
  given: ProcessFlags,
): PlanResult {
  const { files, totals, format, notes } = trace;
  const perFile = planFiles(files, cluster, given);
  const workload = tracedWorkload(files, files, given);
  const whole = files.length === 1 ? at(perFile, 0).plan : planLayout(workload, cluster);
  const blocks: Block[] = describeTrace(totals, files.length, notes);
  if (files.length > 1) blocks.push('For a directory with all of them:', ...explain(whole, workload, cluster));
  for (const { file, plan, workload } of perFile.slice(0, EXPLAINED_FILES)) {
    blocks.push(`For ${file.name} (${formatSize(file.bytes)} read and written):`, ...explain(plan, workload, cluster));
  }
  if (files.length > EXPLAINED_FILES) blocks.push('--json has the layouts of the other files.');
  const filesJson = files.map(({ name }, index) => ({ name, ...planJson(perFile[index]?.plan ?? whole) }));
  return {
    json: { trace: { ...totals, format, notes }, ...planJson(whole), files: filesJson, emulated: cluster.emulated },
    blocks,
    chart: () => planChart(whole, workload, cluster),
    layoutFor(path) {
      const plan = perFile.find(({ file }) => basename(file.name) === basename(path))?.plan ?? whole;
      requireFit(plan);
      return { regions: plan.regions, reason: `planned from the trace ${basename(name)}; ${describeGain(plan)}` };
    },
  };
}
