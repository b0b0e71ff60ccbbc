import { existsSync, mkdirSync, statfsSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../../../base/errno.js';
import { sleep } from '../../../base/timing.js';
import { mountPointPath } from '../../../client-fuse/mounts.js';
import { findRunning, stopProcess, SUPERVISOR } from '../../../daemons/process/processes.js';
import { makeLogsPrivate, spawnDetached } from '../../../daemons/process/spawn.js';
import { localServers } from '../../../daemons/supervisor/local-servers.js';
import { OUTDATED_MESSAGE } from '../../../mds/membership/outdated.js';
import { requireSharedStore, storeFileOf } from '../../../mds/store/locate.js';
import { releaseReserve } from '../../../mds/store/sqlite/space.js';
import type { ClusterLink } from '../../../wire/cluster-link.js';
import { CONFIG_FILE, readConfig } from '../../../wire/config.js';
import { withLink } from '../../../wire/open-link.js';
import { probe, QUICK_PROBE_SECONDS } from '../../admin/probe/probe.js';
import { canonicalPath } from '../../cli/cluster-flag.js';
import { printNotice } from '../../cli/output.js';
import { whileLocked } from '../lock.js';
import { prepareMountPoint } from '../mount/mount-point.js';
import { spawnMount } from '../mount/spawn.js';
import { startServers, waitUntilJoined, type FailedServer } from '../start-servers.js';
import { createCluster } from './create.js';
import { planCluster, requireMatchingFlags, type NewClusterFlags } from './new-config.js';

const POLL_MS = 50;
const REMARK_AFTER_MS = 3000;

export interface Started {
  dir: string;
  created: boolean;
  /** The ids of the servers that were not running. */
  servers: string[];
  leftOut: FailedServer[];
  point: string | undefined;
}

function makeDirectory(path: string): string {
  try {
    mkdirSync(path, { recursive: true });
  } catch (cause) {
    throw new Error(`cannot make the directory ${path} (${codeOf(cause)}); check the path`, { cause });
  }
  return canonicalPath(path);
}

/** The servers need a little room for their records, and deleting files needs the servers. */
function freeSpaceToStart(dir: string): void {
  const file = storeFileOf(dir, readConfig(dir));
  if (file !== undefined && existsSync(file) && statfsSync(dir).bavail === 0) releaseReserve(file);
}

async function waitUntilRestored(link: ClusterLink): Promise<void> {
  const remarking = setTimeout(() => printNotice('Looking for the restored files on the disks…'), REMARK_AFTER_MS);
  try {
    for (; link.view.restoring; await sleep(POLL_MS)) await link.retry(() => link.refresh());
  } finally {
    clearTimeout(remarking);
  }
}

/** If it fails, it stops what it has started. A disk that cannot be served is a failure only in a `created` cluster. */
async function startMissing(
  dir: string,
  { toMount, supervise, created }: { toMount: string | undefined; supervise: boolean; created: boolean },
): Promise<Pick<Started, 'servers' | 'leftOut'>> {
  const started: string[] = [];
  try {
    const leftOut = await startServers(dir, started);
    const isIn = (id: string): boolean => leftOut.every((server) => server.id !== id);
    await withLink(dir, async (link) => {
      const local = localServers(readConfig(dir));
      leftOut.push(
        ...(await waitUntilJoined(
          dir,
          link,
          local.filter(({ id }) => isIn(id)),
        )),
      );
      if (created && leftOut[0]) throw new Error(leftOut[0].reason);
      // A data server also ends when it finds the store outdated, and then so do the metadata servers.
      const fatal = leftOut.find(({ reason }) => reason.startsWith(OUTDATED_MESSAGE));
      if (fatal) throw new Error(fatal.reason);
      await waitUntilRestored(link);
      // A server of another machine may be down, and is not this command's to wait for.
      const unknown = local
        .filter(({ id, command }) => command === 'dataserver' && isIn(id) && !link.dataServer(id)?.costs)
        .map(({ id }) => id);
      if (unknown.length > 0) await probe(link, QUICK_PROBE_SECONDS, unknown);
    });
    const servers = started.filter(isIn);
    if (supervise && !findRunning(dir, SUPERVISOR) && (await spawnDetached(dir, SUPERVISOR, ['supervise', dir])))
      started.unshift(SUPERVISOR);
    if (toMount !== undefined) await spawnMount(dir, toMount, {});
    return { servers, leftOut };
  } catch (error) {
    for (const name of started) await stopProcess(dir, name);
    throw error;
  }
}

/** Makes the cluster if it is new, and starts what is not running. Several of these on one directory take turns. */
export async function up(
  path: string,
  shape: NewClusterFlags,
  mount: string | undefined,
  supervise: boolean,
): Promise<Started> {
  const isNew = (): boolean => !existsSync(join(path, CONFIG_FILE));
  const planned = isNew() ? await planCluster(shape) : undefined;
  const dir = makeDirectory(path);
  const point = mount === undefined ? undefined : mountPointPath(mount);
  if (point !== undefined && `${dir}/`.startsWith(`${point}/`))
    throw new Error(`a mount at ${point} would hide the cluster's directory; give another`);
  return whileLocked(dir, 'directory', async () => {
    const toCreate = isNew() ? planned : undefined;
    if (!toCreate) requireMatchingFlags(dir, readConfig(dir), shape);
    const toMount = point !== undefined && (await prepareMountPoint(point, dir)) ? point : undefined;
    if (toCreate) await createCluster(dir, toCreate);
    requireSharedStore(readConfig(dir));
    freeSpaceToStart(dir);
    makeLogsPrivate(dir);
    const created = !!toCreate;
    return { dir, created, point, ...(await startMissing(dir, { toMount, supervise, created })) };
  });
}
