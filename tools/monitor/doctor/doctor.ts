// `motley doctor` checks this machine and the cluster, and gives a remedy for each problem. facts.ts queries the
// servers once. The checks in machine-checks.ts and cluster-checks.ts then turn those facts into findings (finding.ts).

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
import { checkDisks, checkFuse, checkMounts, checkPermissions, checkStoreUsable } from './machine-checks.js';

const CLUSTER_CHECKS: Record<string, (facts: ClusterFacts) => Finding[] | Promise<Finding[]>> = {
  permissions: checkPermissions,
  store: checkStoreUsable,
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
  /** The report of `motley health`, or null if there is no cluster to query. */
  health: Health | null;
  /** There is an entry for each finding, and every check has at least one. */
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

/** Runs all checks. Without a cluster's directory, it checks only the machine. */
export async function diagnose(dir: string | undefined): Promise<Diagnosis> {
  const { finding, config } = configurationOf(dir);
  const facts = dir !== undefined && config ? await gatherFacts(dir, config) : undefined;
  const found: Record<string, Finding[]> = { fuse: checkFuse(), configuration: [finding] };
  for (const [name, check] of Object.entries(CLUSTER_CHECKS))
    found[name] = facts ? await check(facts) : [skipped('needs a cluster')];
  const checks = Object.entries(found).flatMap(([check, findings]) => findings.map((each) => ({ check, ...each })));
  return {
    healthy: !checks.some(({ result }) => result === 'problem'),
    health: facts?.health ?? null,
    checks,
  };
}

export function formatDiagnosis({ checks, health }: Diagnosis): string {
  const width = Math.max(...checks.map(({ check }) => check.length));
  const line = (result: string, check: string, text: string): string =>
    `${result.padEnd(7)}  ${check.padEnd(width)}  ${escapeControls(text)}`;
  const lines: string[] = [];
  for (const { result, check, detail, remedy } of checks) {
    lines.push(line(result === 'problem' ? 'PROBLEM' : result, check, detail));
    if (remedy !== null) lines.push(line('', '', `Remedy: ${remedy}`));
  }
  if (health) lines.push(`Health: ${health.state}.`);
  return lines.join('\n');
}
