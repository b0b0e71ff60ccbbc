import { join } from 'node:path';
import { messageOf } from '../../../base/errno.js';
import { CONFIG_FILE, readConfig, type ClusterConfig } from '../../../wire/config.js';
import type { Health } from '../../../wire/model/health.js';
import { escapeControls } from '../../cli/output.js';
import {
  checkClocks,
  checkHealth,
  checkProbes,
  checkReachability,
  checkRepairs,
  checkSpace,
} from './cluster-checks.js';
import { gatherFacts, type ClusterFacts } from './facts.js';
import { ok, problemFrom, skipped, type Finding } from './finding.js';
import { checkDisks, checkFuse, checkMounts, checkPermissions, checkTheStore } from './machine-checks.js';

const CLUSTER_CHECKS: Record<string, (survey: ClusterFacts) => Finding[] | Promise<Finding[]>> = {
  permissions: checkPermissions,
  store: checkTheStore,
  disks: checkDisks,
  reachability: checkReachability,
  mounts: checkMounts,
  clocks: checkClocks,
  space: checkSpace,
  probes: checkProbes,
  repairs: checkRepairs,
  health: checkHealth,
};

export interface Diagnosis {
  healthy: boolean;
  /** As `motley health` gives it. Null if no cluster could be asked. */
  health: Health | null;
  /** Each check is here at least once, and once for each thing that it has found. */
  checks: ({ check: string } & Finding)[];
}

function configurationOf(dir: string | undefined): { finding: Finding; config?: ClusterConfig } {
  if (dir === undefined) return { finding: skipped('no cluster is named; give --cluster DIR to check one') };
  try {
    return { config: readConfig(dir), finding: ok(`${join(dir, CONFIG_FILE)} is valid`) };
  } catch (error) {
    return { finding: problemFrom(messageOf(error), "correct it, or copy it from the cluster's directory") };
  }
}

/** Without a cluster's directory, it checks only the machine. */
export async function diagnose(dir: string | undefined): Promise<Diagnosis> {
  const { finding, config } = configurationOf(dir);
  const survey = dir !== undefined && config && (await gatherFacts(dir, config));
  const found: Record<string, Finding[]> = { fuse: checkFuse(), configuration: [finding] };
  for (const [name, check] of Object.entries(CLUSTER_CHECKS))
    found[name] = survey ? await check(survey) : [skipped('needs a cluster')];
  const checks = Object.entries(found).flatMap(([check, findings]) => findings.map((each) => ({ check, ...each })));
  return {
    healthy: !checks.some(({ result }) => result === 'problem'),
    health: (survey && survey.health) || null,
    checks,
  };
}

export function formatDiagnosis({ checks, health }: Diagnosis): string {
  const width = Math.max(...checks.map(({ check }) => check.length));
  const line = (result: string, check: string, text: string): string =>
    `${result.padEnd(7)}  ${check.padEnd(width)}  ${escapeControls(text)}`;
  return checks
    .flatMap(({ result, check, detail, remedy }) => [
      line(result === 'problem' ? 'PROBLEM' : result, check, detail),
      ...(remedy === null ? [] : [line('', '', `Remedy: ${remedy}`)]),
    ])
    .concat(health ? `Health: ${health.state}.` : [])
    .join('\n');
}
