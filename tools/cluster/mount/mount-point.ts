import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { codeOf, messageOf } from '../../../base/errno.js';
import { tryWithin } from '../../../base/timing.js';
import { fuseProblem, fusermount } from '../../../client-fuse/fusermount.js';
import { mountTable } from '../../../client-fuse/mount-table.js';
import { isMotleyMount, mountedAt } from '../../../client-fuse/mounts.js';
import { findRunning, mountProcessName, stopProcess, waitForExit } from '../../../daemons/process/processes.js';

const ANSWER_MS = 1000;
const FLUSH_MS = 90_000;

/** Whether the process behind one of our mounts has gone. */
async function isDead(point: string, clusterDir: string): Promise<boolean> {
  if (findRunning(clusterDir, mountProcessName(point))) return false;
  return (
    (await tryWithin(
      ANSWER_MS,
      statfs(point).then(
        () => false,
        (error: unknown) => codeOf(error) === 'ENOTCONN',
      ),
    )) ?? false
  );
}

/** Makes the mount point if its parent exists, and clears a dead mount. Returns false if this cluster is mounted there. */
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

/** Resolves once the mount's process has sent its last writes and ended. */
export async function unmount(point: string, force: boolean): Promise<void> {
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
    await fusermount.unmount(point, true);
    await stopProcess(mount.source, mountProcessName(point), FLUSH_MS);
  }
  if (record && !(await waitForExit(record, FLUSH_MS)))
    await stopProcess(mount.source, mountProcessName(point), ANSWER_MS);
}
