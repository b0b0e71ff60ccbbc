// Finds motleyfs mounts on this machine, and the cluster that a path belongs to.
import { realpathSync } from 'node:fs';
import { realpath } from 'node:fs/promises';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { mountTable, type MountEntry } from './mount-table.js';
import { SUBTYPE } from './mounted.js';

export const isMotleyMount = ({ type }: MountEntry): boolean => type === `fuse.${SUBTYPE}`;

/** Returns the mounts of a cluster, without bind mounts of its subdirectories. */
export function mountsFrom(clusterDir: string): MountEntry[] {
  return mountTable().filter((mount) => isMotleyMount(mount) && mount.source === clusterDir && mount.root === '/');
}

/**
 * Returns a mount point's path as the mount table shows it, with symbolic links resolved. The last name is resolved
 * only if nothing is mounted there, because any access to a dead mount fails.
 */
export function mountPointPath(path: string): string {
  try {
    const point = join(realpathSync(dirname(resolve(path))), basename(resolve(path)));
    return mountedAt(point) ? point : realpathSync(point);
  } catch {
    // The path may not exist yet. The caller reports any other problem when it uses the path.
    return resolve(path);
  }
}

/** Returns the topmost mount at `point`, whatever its type. */
export function mountedAt(point: string): MountEntry | undefined {
  return mountTable().findLast(({ path }) => path === point);
}

/**
 * Returns the cluster that `path` is on, and the path inside that cluster. Returns undefined if the path is on another
 * file system, or does not exist.
 */
export async function mountOf(path: string): Promise<{ clusterDir: string; inside: string } | undefined> {
  const real = await realpath(path).catch(() => {
    // A path that cannot be resolved is on no cluster.
    return undefined;
  });
  if (real === undefined) return undefined;
  const enclosing = mountTable().filter(
    (mount) => real === mount.path || real.startsWith(mount.path.replace(/\/?$/, '/')),
  );
  // The sort is stable, so of several mounts at one point this takes the topmost.
  const innermost = enclosing.sort((a, b) => a.path.length - b.path.length).at(-1);
  if (!innermost || !isMotleyMount(innermost)) return undefined;
  return { clusterDir: innermost.source, inside: join(innermost.root, relative(innermost.path, real)) };
}
