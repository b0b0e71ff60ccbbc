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

/** Checks of what the servers have said. */

const MAX_SKEW_MS = 1000;
const LOW_SPACE_FRACTION = 0.05;
const FULL_BYTES = 1 << 20;
const STALE_PROBE_DAYS = 90;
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

export function checkReachability({ dir, dialled, view, servers }: ClusterFacts): Finding[] {
  if (!dialled) return [skipped('the secret cannot be used')];
  // Only the view has the data servers' ports.
  const wanted = servers.filter(({ role, standby }) => !standby && (view !== undefined || role === 'mds'));
  const findings = wanted.map((server) => {
    const refusal = view && findDataServer(view, server.id)?.refusal;
    if (refusal && !server.clock) {
      const { what, remedy } = explainRefusal(server.id, refusal);
      return problem(what, remedy);
    }
    if (server.clock)
      return !view && problem(`${server.id} answers, but has no view`, `read ${logPath(dir, server.id)}`);
    const detail = server.failure
      ? `cannot reach ${server.failure.message}`
      : `${server.id} has not joined the cluster`;
    return problem(detail, remedyFor(server, dir));
  });
  if (wanted.length === 0) return [problem('the configuration names no metadata server', 'add one to cluster.json')];
  return findingsOrOk(findings, `all ${wanted.length} servers answer`);
}

export function checkClocks({ servers }: ClusterFacts): Finding[] {
  const clocks = servers.flatMap(({ id, clock }) => (clock ? { id, ...clock } : []));
  if (clocks.length === 0) return [skipped('no server has answered')];
  const wrong = clocks
    .filter(({ aheadMs, errorMs }) => Math.abs(aheadMs) - errorMs > MAX_SKEW_MS)
    .map(({ id, aheadMs }) => `${id} is ${Math.abs(aheadMs / 1000).toFixed(1)} s ${aheadMs > 0 ? 'ahead' : 'behind'}`);
  if (wrong.length === 0) return [ok(`the servers' clocks are within ${MAX_SKEW_MS / 1000} s of this machine's`)];
  const detail = `files' times will be wrong: against this machine, ${wrong.join(', ')}`;
  return [problem(detail, 'run an NTP client, such as chrony, on every machine')];
}

type Room = Pick<DeviceSpace, 'freeBytes' | 'totalBytes'>;

function roomAt(path: string | undefined): Room | undefined {
  try {
    const found = path === undefined ? undefined : statfsSync(path);
    return found && { freeBytes: found.bsize * found.bavail, totalBytes: found.bsize * found.blocks };
  } catch {
    // The checks of the disks and of the store report a missing directory.
    return undefined;
  }
}

export function checkSpace(survey: ClusterFacts): Finding[] {
  const paths = new Map(localDataDirs(survey).map(({ id, path }) => [id, path]));
  const forData = 'delete files, or add a device with "motley server add"';
  const places = [
    ...survey.servers.map(({ id, space }) => ({ name: id, room: space ?? roomAt(paths.get(id)), remedy: forData })),
    { name: "the store's disk", room: roomAt(localStoreDir(survey)), remedy: 'free some space on that disk' },
  ].flatMap(({ room, ...place }) => (room ? { ...place, ...room } : []));
  if (places.length === 0) return [skipped('no device can be seen from here')];
  const findings = places.map(({ name, freeBytes, totalBytes, remedy }) => {
    const left = `${formatSize(freeBytes)} free of ${formatSize(totalBytes)}`;
    if (freeBytes <= FULL_BYTES) return problem(`${name} is full: ${left}`, remedy);
    return freeBytes < LOW_SPACE_FRACTION * totalBytes && warning(`${name} is nearly full: ${left}`, remedy);
  });
  return findingsOrOk(findings, `each device has at least ${100 * LOW_SPACE_FRACTION}% free`);
}

export function checkProbes({ dir, view }: ClusterFacts): Finding[] {
  if (!view) return [NO_VIEW];
  const probe = `run "motley probe --cluster ${dir}"`;
  const days = Math.floor((Date.now() - (view.probedAtMs ?? Date.now())) / DAY_MS);
  const devices = view.dataServers
    .filter(({ duty }) => duty === 'active')
    .map(({ id, costs, slowdown }) => {
      if (!costs) return warning(`${id} has never been probed, so its speed is a guess`, probe);
      const detail = `${id} takes ${slowdown} times as long as at its probe`;
      return slowdown > 1 && warning(detail, `check the device, and if it is sound, ${probe}`);
    });
  const old = days > STALE_PROBE_DAYS && warning(`the last probe was ${days} days ago`, probe);
  return findingsOrOk([old, ...devices], 'each device has a recent probe, and keeps to it');
}

export function checkRepairs({ unsettledFiles }: ClusterFacts): Finding[] {
  if (unsettledFiles === undefined) return [NO_VIEW];
  if (unsettledFiles === 0) return [ok('no file waits for repair, and none is being moved')];
  const remedy = 'keep all data servers up, and this ends by itself; "motley dashboard" names the files';
  return [warning(`files being repaired or migrated: ${unsettledFiles}`, remedy)];
}

/** The problems that `motley health` lists. Without a view, the other checks say why. */
export function checkHealth({ view, health }: ClusterFacts): Finding[] {
  if (!view || !health) return [NO_VIEW];
  return health.problems.map(({ severity, what, remedy }) => (severity === 'error' ? problem : warning)(what, remedy));
}
