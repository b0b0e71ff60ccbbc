// Prepares a mount point, and unmounts it. The process that serves a mount starts in client-fuse/main.ts.

import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { codeOf, messageOf } from '../../../base/errno.js';
import { tryWithin } from '../../../base/timing.js';
import { fuseProblem, fusermount } from '../../../client-fuse/fusermount.js';
import { mountTable } from '../../../client-fuse/mount-table.js';
import { isMotleyMount, mountedAt } from '../../../client-fuse/mounts.js';
import { findRunning, mountProcessName, stopProcess, waitForExit } from '../../../daemons/process/processes.js';

const STATFS_TIMEOUT_MS = 1000;
/** How long a mount's process may take to flush its writes and exit. */
const FLUSH_TIMEOUT_MS = 90_000;
/** How long it gets between SIGTERM and SIGKILL once that time is up. */
const KILL_GRACE_MS = 1000;

/**
 * Returns whether the process that served a motleyfs mount has died. The kernel then fails every call with ENOTCONN.
 */
async function isDead(point: string, clusterDir: string): Promise<boolean> {
  if (findRunning(clusterDir, mountProcessName(point))) return false;
  const disconnected = statfs(point).then(
    () => false,
    (error: unknown) => codeOf(error) === 'ENOTCONN',
  );
  // A mount that hangs still has a process.
  return (await tryWithin(STATFS_TIMEOUT_MS, disconnected)) ?? false;
}

/**
 * Removes any dead mounts from the mount point, and creates the directory if its parent exists. Returns false if this
 * cluster is already mounted there, and true if the directory is ready for a new mount.
 */
export async function prepareMountPoint(point: string, clusterDir: string): Promise<boolean> {
  const problem = fuseProblem();
  if (problem) throw new Error(problem);
  for (let mount = mountedAt(point); mount; mount = mountedAt(point)) {
    if (isMotleyMount(mount) && (await isDead(point, mount.source))) await fusermount.unmount(point, true);
    else if (isMotleyMount(mount) && mount.source === clusterDir) return false;
    else throw new Error(`${point} is busy: ${mount.source} is mounted there; unmount it, or give another directory`);
  }
  let names: string[];
  try {
    if (!existsSync(point)) mkdirSync(point);
    names = readdirSync(point);
  } catch (cause) {
    throw new Error(`cannot use ${point} as a mount point (${codeOf(cause)}); give an empty directory`, { cause });
  }
  if (names.length > 0)
    throw new Error(`${point} is not empty, and a mount would hide its files; give an empty directory`);
  return true;
}

/** Unmounts, and waits until the mount's process has flushed its writes and exited. */
export async function unmount(point: string, { force }: { force: boolean }): Promise<void> {
  const mount = mountedAt(point);
  if (mount && !isMotleyMount(mount) && mountTable().some((below) => below.path === point && isMotleyMount(below)))
    throw new Error(`${mount.source} is mounted over ${point}; unmount that, and run this again`);
  if (!mount || !isMotleyMount(mount)) throw new Error(`${point} is not a motleyfs mount; "motley status" lists them`);
  const record = findRunning(mount.source, mountProcessName(point));
  try {
    await fusermount.unmount(point, false);
  } catch (cause) {
    if (!force && !(await isDead(point, mount.source))) {
      const busy = messageOf(cause).includes('busy');
      throw new Error(busy ? `${point} is busy; close the programs that use it, or give --force` : messageOf(cause), {
        cause,
      });
    }
    // A lazy unmount succeeds while the mount is in use. The process would go on serving open files, so stop it.
    await fusermount.unmount(point, true);
    await stopProcess(mount.source, mountProcessName(point), FLUSH_TIMEOUT_MS);
  }
  if (record && !(await waitForExit(record, FLUSH_TIMEOUT_MS)))
    await stopProcess(mount.source, mountProcessName(point), KILL_GRACE_MS);
}
