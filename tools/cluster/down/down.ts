// `motley down` unmounts a cluster's mounts on this machine and stops its processes, whoever has started them.

import { messageOf } from '../../../base/errno.js';
import { settleAll } from '../../../base/timing.js';
import { mountsFrom } from '../../../client-fuse/mounts.js';
import { findRunning, listRunning, stopProcess } from '../../../daemons/process/processes.js';
import { unmount } from '../mount/mount-point.js';

/** One pass may not be enough, because the supervisor or a wake hook can start a server just before it is stopped. */
const MAX_PASSES = 5;

/** With `force`, it continues past a mount that cannot be unmounted, and returns the first such error. */
async function unmountAll(dir: string, force: boolean): Promise<Error | undefined> {
  let failure: Error | undefined;
  for (const { path } of mountsFrom(dir).reverse()) {
    try {
      await unmount(path, { force });
    } catch (error) {
      // Another command, or the mount's own process, may have unmounted it first.
      if (!mountsFrom(dir).some((mount) => mount.path === path)) continue;
      if (!force) throw error;
      failure ??= new Error(messageOf(error), { cause: error });
    }
  }
  return failure;
}

export async function down(dir: string, { force }: { force: boolean }): Promise<void> {
  // `motley up` in the foreground calls this function while it is itself registered as the supervisor.
  const otherProcesses = (): string[] => listRunning(dir).filter((name) => findRunning(dir, name)?.pid !== process.pid);
  for (let pass = 0; ; pass++) {
    // Unmount first, so that the mounts can still flush their writes to the servers.
    const failure = await unmountAll(dir, force);
    const remaining = otherProcesses();
    if (remaining.length === 0) {
      if (failure) throw failure;
      return;
    }
    if (pass === MAX_PASSES)
      throw new Error(`still running: ${remaining.join(', ')}; end whatever starts them, and run this again`);
    // The names that start with an underscore are those of the supervisor and the mounts.
    for (const name of remaining) if (name.startsWith('_')) await stopProcess(dir, name);
    // A data server records its clean stop in the store, so it must stop before the metadata servers do.
    const dataServers = otherProcesses().filter((name) => findRunning(dir, name)?.role === 'dataserver');
    await settleAll(dataServers.map((name) => stopProcess(dir, name)));
    await settleAll(otherProcesses().map((name) => stopProcess(dir, name)));
  }
}
