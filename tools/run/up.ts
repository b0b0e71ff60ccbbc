import { existsSync, mkdirSync, statfsSync } from 'node:fs';
import { join } from 'node:path';

import { OUTDATED } from '../../mds/membership/outdated.js';
import { spendReserve } from '../../mds/store/sqlite/space.js';
import { sleep } from '../../wire/base/timing.js';
import type { ClusterLink } from '../../wire/cluster-link.js';
import { CONFIG_FILE, readConfig } from '../../wire/config.js';
import { codeOf } from '../../wire/errno.js';
import { remark } from '../cli/output.js';
import { withLink } from '../cluster/connect.js';
import { createCluster } from '../cluster/create.js';
import { canonical } from '../cluster/location.js';
import { whileLocked } from '../cluster/lock.js';
import { mountPointPath } from '../cluster/mounts.js';
import { planCluster, requireSameShape, type Shape } from '../cluster/shape.js';
import { requireSharedStore, storeFileOf } from '../cluster/store.js';
import { BRIEF_SECONDS, probe } from '../probe/probe.js';
import { prepareMountPoint } from './mount-point.js';
import { spawnMount } from './mount.js';
import { running, stop, SUPERVISOR } from './processes.js';
import { localServers, startServers, untilJoined, type LeftOut } from './servers.js';
import { makeLogsPrivate, spawnDetached } from './spawn.js';

const POLL_MS = 50;
const REMARK_AFTER_MS = 3000;

export interface Started {
  dir: string;
  created: boolean;
  /** The ids of the servers that were not running. */
  servers: string[];
  leftOut: LeftOut[];
  point: string | undefined;
}

function makeDirectory(path: string): string {
  try {
    mkdirSync(path, { recursive: true });
  } catch (cause) {
    throw new Error(`cannot make the directory ${path} (${codeOf(cause)}); check the path`, { cause });
  }
  return canonical(path);
}

/** The servers need a little room for their records, and deleting files needs the servers. */
function makeRoomToStart(dir: string): void {
  const file = storeFileOf(dir, readConfig(dir));
  if (file !== undefined && existsSync(file) && statfsSync(dir).bavail === 0) spendReserve(file);
}

async function untilRestored(link: ClusterLink): Promise<void> {
  const remarking = setTimeout(() => remark('Looking for the restored files on the disks…'), REMARK_AFTER_MS);
  try {
    for (; link.view.restoring; await sleep(POLL_MS)) await link.persist(() => link.refresh());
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
        ...(await untilJoined(
          dir,
          link,
          local.filter(({ id }) => isIn(id)),
        )),
      );
      if (created && leftOut[0]) throw new Error(leftOut[0].reason);
      // A data server also ends when it finds the store outdated, and then so do the metadata servers.
      const fatal = leftOut.find(({ reason }) => reason.startsWith(OUTDATED));
      if (fatal) throw new Error(fatal.reason);
      await untilRestored(link);
      // A server of another machine may be down, and is not this command's to wait for.
      const unknown = local
        .filter(({ id, command }) => command === 'dataserver' && isIn(id) && !link.dataServer(id)?.costs)
        .map(({ id }) => id);
      if (unknown.length > 0) await probe(link, BRIEF_SECONDS, unknown);
    });
    const servers = started.filter(isIn);
    if (supervise && !running(dir, SUPERVISOR) && (await spawnDetached(dir, SUPERVISOR, ['supervise', dir])))
      started.unshift(SUPERVISOR);
    if (toMount !== undefined) await spawnMount(dir, toMount, {});
    return { servers, leftOut };
  } catch (error) {
    for (const name of started) await stop(dir, name);
    throw error;
  }
}

/** Makes the cluster if it is new, and starts what is not running. Several of these on one directory take turns. */
export async function up(path: string, shape: Shape, mount: string | undefined, supervise: boolean): Promise<Started> {
  const isNew = (): boolean => !existsSync(join(path, CONFIG_FILE));
  const planned = isNew() ? await planCluster(shape) : undefined;
  const dir = makeDirectory(path);
  const point = mount === undefined ? undefined : mountPointPath(mount);
  if (point !== undefined && `${dir}/`.startsWith(`${point}/`))
    throw new Error(`a mount at ${point} would hide the cluster's directory; give another`);
  return whileLocked(dir, 'directory', async () => {
    const toCreate = isNew() ? planned : undefined;
    if (!toCreate) requireSameShape(dir, readConfig(dir), shape);
    const toMount = point !== undefined && (await prepareMountPoint(point, dir)) ? point : undefined;
    if (toCreate) await createCluster(dir, toCreate);
    requireSharedStore(readConfig(dir));
    makeRoomToStart(dir);
    makeLogsPrivate(dir);
    const created = !!toCreate;
    return { dir, created, point, ...(await startMissing(dir, { toMount, supervise, created })) };
  });
}
