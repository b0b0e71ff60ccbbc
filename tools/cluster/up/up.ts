// `motley up` creates a cluster if its directory has none, and then starts whatever is not running: the servers, the
// supervisor and the mount. It is safe to run again. new-config.ts and create.ts create the cluster, and
// ../start-servers.ts starts the servers.
//
// The neighbouring folders hold the other commands that change what runs: down/, mount/, server/ (add and remove
// servers), store/ (backups of the metadata), and serve/ (one server in the foreground).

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
const NOTICE_AFTER_MS = 3000;

export interface UpOptions {
  /** Where to mount the file system, if anywhere. */
  mount: string | undefined;
  /** Whether to start a supervisor in the background. */
  supervise: boolean;
}

export interface UpResult {
  dir: string;
  created: boolean;
  /** The ids of the servers that this call has started. */
  servers: string[];
  failed: FailedServer[];
  /** The mount point, as an absolute path. */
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

/**
 * Frees some of the store's reserved space if the disk is completely full. The servers need a little space to start,
 * and the user cannot delete files to make space until they have started.
 */
function freeSpaceToStart(dir: string): void {
  const file = storeFileOf(dir, readConfig(dir));
  if (file !== undefined && existsSync(file) && statfsSync(dir).bavail === 0) releaseReserve(file);
}

async function waitUntilRestored(link: ClusterLink): Promise<void> {
  const noticeTimer = setTimeout(() => printNotice('Looking for the restored files on the disks…'), NOTICE_AFTER_MS);
  try {
    while (link.view.restoring) {
      await link.retry(() => link.refresh());
      await sleep(POLL_MS);
    }
  } finally {
    clearTimeout(noticeTimer);
  }
}

/**
 * Starts whatever is not running. If that fails, it stops everything that it has started. An unusable disk counts as a
 * failure only if the cluster has just been `created`; an existing cluster starts without that data server.
 */
async function startMissing(
  dir: string,
  { toMount, supervise, created }: { toMount: string | undefined; supervise: boolean; created: boolean },
): Promise<Pick<UpResult, 'servers' | 'failed'>> {
  const started: string[] = [];
  try {
    const failed = await startServers(dir, started);
    const hasNotFailed = (id: string): boolean => failed.every((server) => server.id !== id);
    await withLink(dir, async (link) => {
      const local = localServers(readConfig(dir));
      const joining = local.filter(({ id }) => hasNotFailed(id));
      failed.push(...(await waitUntilJoined(dir, link, joining)));
      if (created && failed[0]) throw new Error(failed[0].reason);
      // A data server also exits if it finds that the store is outdated. The metadata servers then exit too.
      const fatal = failed.find(({ reason }) => reason.startsWith(OUTDATED_MESSAGE));
      if (fatal) throw new Error(fatal.reason);
      await waitUntilRestored(link);
      // Probe only local servers. A server on another machine may be down, and this command should not wait for it.
      const unprobed = local
        .filter(({ id, command }) => command === 'dataserver' && hasNotFailed(id) && !link.dataServer(id)?.costs)
        .map(({ id }) => id);
      if (unprobed.length > 0) await probe(link, QUICK_PROBE_SECONDS, unprobed);
    });
    const servers = started.filter(hasNotFailed);
    if (supervise && !findRunning(dir, SUPERVISOR)) {
      // After a failure the supervisor must be stopped first, or it would restart the servers.
      if (await spawnDetached(dir, SUPERVISOR, ['supervise', dir])) started.unshift(SUPERVISOR);
    }
    if (toMount !== undefined) await spawnMount(dir, toMount, {});
    return { servers, failed };
  } catch (error) {
    for (const name of started) await stopProcess(dir, name);
    throw error;
  }
}

/**
 * Creates the cluster if it is new, and starts whatever is not running. Concurrent calls on one directory take turns.
 */
export async function up(path: string, flags: NewClusterFlags, { mount, supervise }: UpOptions): Promise<UpResult> {
  const isNew = (): boolean => !existsSync(join(path, CONFIG_FILE));
  const planned = isNew() ? await planCluster(flags) : undefined;
  const dir = makeDirectory(path);
  const point = mount === undefined ? undefined : mountPointPath(mount);
  if (point !== undefined && `${dir}/`.startsWith(`${point}/`))
    throw new Error(`a mount at ${point} would hide the cluster's directory; give another`);
  return whileLocked(dir, 'directory', async () => {
    // Another `motley up` may have created the cluster while this one waited for the lock.
    const toCreate = isNew() ? planned : undefined;
    if (!toCreate) requireMatchingFlags(dir, readConfig(dir), flags);
    const toMount = point !== undefined && (await prepareMountPoint(point, dir)) ? point : undefined;
    if (toCreate) await createCluster(dir, toCreate);
    requireSharedStore(readConfig(dir));
    freeSpaceToStart(dir);
    makeLogsPrivate(dir);
    const created = !!toCreate;
    return { dir, created, point, ...(await startMissing(dir, { toMount, supervise, created })) };
  });
}
