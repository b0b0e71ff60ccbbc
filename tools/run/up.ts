import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { CONFIG_FILE, readConfig } from '../../wire/config.js';
import { codeOf } from '../../wire/errno.js';
import { withLink } from '../cluster/connect.js';
import { createCluster } from '../cluster/create.js';
import { canonical } from '../cluster/location.js';
import { whileLocked } from '../cluster/lock.js';
import { mountPointPath } from '../cluster/mounts.js';
import { planCluster, requireSameShape, type Shape } from '../cluster/shape.js';
import { requireSharedStore } from '../cluster/store.js';
import { BRIEF_SECONDS, probe } from '../probe/probe.js';
import { prepareMountPoint } from './mount-point.js';
import { spawnMount } from './mount.js';
import { running, stop, SUPERVISOR } from './processes.js';
import { localServers, startServers, untilJoined } from './servers.js';
import { spawnDetached } from './spawn.js';

export interface Started {
  dir: string;
  created: boolean;
  /** The ids of the servers that were not running. */
  servers: string[];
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

/** Returns the servers that were not running. If it fails, it stops what it has started. */
async function startMissing(dir: string, toMount: string | undefined, supervise: boolean): Promise<string[]> {
  const started: string[] = [];
  try {
    await startServers(dir, started);
    const servers = [...started];
    await withLink(dir, async (link) => {
      const local = localServers(readConfig(dir));
      await untilJoined(dir, link, local);
      // A server of another machine may be down, and is not this command's to wait for.
      const unknown = local
        .filter(({ id, command }) => command === 'dataserver' && !link.dataServer(id)?.costs)
        .map(({ id }) => id);
      if (unknown.length > 0) await probe(link, BRIEF_SECONDS, unknown);
    });
    if (supervise && !running(dir, SUPERVISOR) && (await spawnDetached(dir, SUPERVISOR, ['supervise', dir])))
      started.unshift(SUPERVISOR);
    if (toMount !== undefined) await spawnMount(dir, toMount, {});
    return servers;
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
    return { dir, created: !!toCreate, servers: await startMissing(dir, toMount, supervise), point };
  });
}
