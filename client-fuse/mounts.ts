import { realpathSync } from 'node:fs';
import { realpath } from 'node:fs/promises';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { mountTable, type MountEntry } from './mount-table.js';
import { SUBTYPE } from './mounted.js';

export const isMotleyMount = ({ type }: MountEntry): boolean => type === `fuse.${SUBTYPE}`;

export function mountsFrom(clusterDir: string): MountEntry[] {
  return mountTable().filter((mount) => isMotleyMount(mount) && mount.source === clusterDir && mount.root === '/');
}

/** The mount point's own name is resolved only if nothing is mounted there, since a dead mount cannot be looked at. */
export function mountPointPath(path: string): string {
  try {
    const point = join(realpathSync(dirname(resolve(path))), basename(resolve(path)));
    return mountedAt(point) ? point : realpathSync(point);
  } catch {
    return resolve(path);
  }
}

export function mountedAt(point: string): MountEntry | undefined {
  return mountTable().findLast(({ path }) => path === point);
}

/** The cluster that `path` is on, and its path there. Undefined if it is on another file system, or does not exist. */
export async function mountOf(path: string): Promise<{ clusterDir: string; inside: string } | undefined> {
  const real = await realpath(path).catch(() => undefined);
  const above = mountTable().filter(
    (mount) => real === mount.path || real?.startsWith(mount.path.replace(/\/?$/, '/')),
  );
  const mount = above.sort((a, b) => a.path.length - b.path.length).at(-1);
  return real && mount && isMotleyMount(mount)
    ? { clusterDir: mount.source, inside: join(mount.root, relative(mount.path, real)) }
    : undefined;
}
