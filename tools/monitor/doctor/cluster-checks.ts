// The checks that depend on the servers' replies.

import { statfsSync } from 'node:fs';
import { inspectProcess } from '../../../daemons/process/processes.js';
import { logPath } from '../../../daemons/process/spawn.js';
import type { DeviceSpace } from '../../../wire/calls/data.js';
import { explainRefusal } from '../../../wire/model/disks.js';
import { findDataServer } from '../../../wire/model/view.js';
import { formatSize } from '../../cli/units.js';
import type { ClusterFacts, ServerFacts } from './facts.js';
import { findingsOrOk, ok, problem, skipped, warning, type Finding } from './finding.js';
import { localDataDirs, localStoreDir } from './machine-checks.js';

const MAX_SKEW_MS = 1000;
const LOW_SPACE_FRACTION = 0.05;
/** A device with no more free space than this counts as full. */
const FULL_BYTES = 1 << 20;
const MAX_PROBE_AGE_DAYS = 90;
const DAY_MS = 86_400_000;
const NO_VIEW = skipped('no metadata server has answered');

function remedyFor({ id, role, local, pid, failure }: ServerFacts, dir: string): string {
  if (failure?.refused)
    return "copy cluster.json and the secret from the cluster's directory, and run one version everywhere";
  if (pid !== undefined && inspectProcess(pid)?.state === 'T') return `it is paused: run "kill -CONT ${pid}"`;
  if (pid !== undefined)
    return `read ${logPath(dir, id)}, and if it is stuck, end process ${pid} and run "motley up ${dir}"`;
  return local
    ? `run "motley up ${dir}"`
    : `start "motley ${role}" on its machine, and let its port through the firewall`;
}

function checkServerReachable(server: ServerFacts, { dir, view }: ClusterFacts): Finding | undefined {
  const answers = server.clock !== undefined;
  if (answers)
    return view ? undefined : problem(`${server.id} answers, but has no view`, `read ${logPath(dir, server.id)}`);
  const refusal = view && findDataServer(view, server.id)?.refusal;
  if (refusal) {
    const { what, remedy } = explainRefusal(server.id, refusal);
    return problem(what, remedy);
  }
  const detail = server.failure ? `cannot reach ${server.failure.message}` : `${server.id} has not joined the cluster`;
  return problem(detail, remedyFor(server, dir));
}

export function checkReachability(facts: ClusterFacts): Finding[] {
  const { hasCredentials, view, servers } = facts;
  if (!hasCredentials) return [skipped('the secret cannot be used')];
  // Without a view the data servers cannot be called, because only the view has their ports.
  const expected = servers.filter(({ role, standby }) => !standby && (view !== undefined || role === 'mds'));
  if (expected.length === 0) return [problem('the configuration names no metadata server', 'add one to cluster.json')];
  const findings = expected.map((server) => checkServerReachable(server, facts)).filter((found) => found !== undefined);
  return findingsOrOk(findings, `all ${expected.length} servers answer`);
}

export function checkClocks({ servers }: ClusterFacts): Finding[] {
  if (!servers.some(({ clock }) => clock)) return [skipped('no server has answered')];
  const wrong: string[] = [];
  for (const { id, clock } of servers) {
    if (!clock || Math.abs(clock.aheadMs) - clock.errorMs <= MAX_SKEW_MS) continue;
    wrong.push(`${id} is ${Math.abs(clock.aheadMs / 1000).toFixed(1)} s ${clock.aheadMs > 0 ? 'ahead' : 'behind'}`);
  }
  if (wrong.length === 0) return [ok(`the servers' clocks are within ${MAX_SKEW_MS / 1000} s of this machine's`)];
  const detail = `files' times will be wrong: against this machine, ${wrong.join(', ')}`;
  return [problem(detail, 'run an NTP client, such as chrony, on every machine')];
}

type Space = Pick<DeviceSpace, 'freeBytes' | 'totalBytes'>;

function spaceAt(path: string | undefined): Space | undefined {
  if (path === undefined) return undefined;
  try {
    const { bsize, bavail, blocks } = statfsSync(path);
    return { freeBytes: bsize * bavail, totalBytes: bsize * blocks };
  } catch {
    // The checks of the disks and of the store report a missing directory.
    return undefined;
  }
}

export function checkSpace(facts: ClusterFacts): Finding[] {
  const paths = new Map(localDataDirs(facts).map(({ id, path }) => [id, path]));
  const dataRemedy = 'delete files, or add a device with "motley server add"';
  const devices = [
    ...facts.servers.map(({ id, space }) => ({ name: id, space: space ?? spaceAt(paths.get(id)), remedy: dataRemedy })),
    { name: "the store's disk", space: spaceAt(localStoreDir(facts)), remedy: 'free some space on that disk' },
  ];
  if (!devices.some(({ space }) => space)) return [skipped('no device can be seen from here')];
  const findings: Finding[] = [];
  for (const { name, space, remedy } of devices) {
    if (!space) continue;
    const { freeBytes, totalBytes } = space;
    const free = `${formatSize(freeBytes)} free of ${formatSize(totalBytes)}`;
    if (freeBytes <= FULL_BYTES) findings.push(problem(`${name} is full: ${free}`, remedy));
    else if (freeBytes < LOW_SPACE_FRACTION * totalBytes)
      findings.push(warning(`${name} is nearly full: ${free}`, remedy));
  }
  return findingsOrOk(findings, `each device has at least ${100 * LOW_SPACE_FRACTION}% free`);
}

export function checkProbes({ dir, view }: ClusterFacts): Finding[] {
  if (!view) return [NO_VIEW];
  const runProbe = `run "motley probe --cluster ${dir}"`;
  const findings: Finding[] = [];
  const days = Math.floor((Date.now() - (view.probedAtMs ?? Date.now())) / DAY_MS);
  if (days > MAX_PROBE_AGE_DAYS) findings.push(warning(`the last probe was ${days} days ago`, runProbe));
  for (const { id, duty, costs, slowdown } of view.dataServers) {
    if (duty !== 'active') continue;
    if (!costs) {
      findings.push(warning(`${id} has never been probed, so its speed is a guess`, runProbe));
    } else if (slowdown > 1) {
      const detail = `${id} takes ${slowdown} times as long as at its probe`;
      findings.push(warning(detail, `check the device, and if it is healthy, ${runProbe}`));
    }
  }
  return findingsOrOk(findings, 'each device has been probed recently, and has not slowed down since');
}

export function checkRepairs({ unsettledFiles }: ClusterFacts): Finding[] {
  if (unsettledFiles === undefined) return [NO_VIEW];
  if (unsettledFiles === 0) return [ok('no file is being healed, repaired or migrated')];
  const remedy = 'keep all data servers up, and this ends by itself; "motley dashboard" names the files';
  return [warning(`files being healed, repaired or migrated: ${unsettledFiles}`, remedy)];
}

/** Reports the problems that `motley health` lists. If there is no view, the other checks explain why. */
export function checkHealth({ view, health }: ClusterFacts): Finding[] {
  if (!view || !health) return [NO_VIEW];
  return health.problems.map(({ severity, what, remedy }) =>
    severity === 'error' ? problem(what, remedy) : warning(what, remedy),
  );
}
