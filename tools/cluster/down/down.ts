import { messageOf } from '../../../base/errno.js';
import { settleAll } from '../../../base/timing.js';
import { mountsFrom } from '../../../client-fuse/mounts.js';
import { findRunning, listRunning, stopProcess } from '../../../daemons/process/processes.js';
import { unmount } from '../mount/mount-point.js';

/** A process may start another just before it is stopped, as a supervisor or a wake hook does. */
const MAX_PASSES = 5;

/** With `force` it goes on past a mount that stays, and returns why the first one did. */
async function unmountAll(dir: string, force: boolean): Promise<Error | undefined> {
  let failure: Error | undefined;
  for (const { path } of mountsFrom(dir).reverse()) {
    try {
      await unmount(path, force);
    } catch (error) {
      // Another command, or the mount's own process, may have been first.
      if (!mountsFrom(dir).some((mount) => mount.path === path)) continue;
      if (!force) throw error;
      failure ??= new Error(messageOf(error), { cause: error });
    }
  }
  return failure;
}

/** Mounts go first, so that their last writes find the servers. Servers are stopped whoever has started them. */
export async function down(dir: string, force: boolean): Promise<void> {
  const others = (): string[] => listRunning(dir).filter((name) => findRunning(dir, name)?.pid !== process.pid);
  for (let round = 0; ; round++) {
    const failure = await unmountAll(dir, force);
    const left = others();
    if (left.length === 0 && failure) throw failure;
    if (left.length === 0) return;
    if (round === MAX_PASSES)
      throw new Error(`still running: ${left.join(', ')}; end whatever starts them, and run this again`);
    for (const name of left) if (name.startsWith('_')) await stopProcess(dir, name);
    // A data server has the store record its clean stop, so it goes before the metadata servers.
    const data = others().filter((name) => findRunning(dir, name)?.role === 'dataserver');
    await settleAll(data.map((name) => stopProcess(dir, name)));
    await settleAll(others().map((name) => stopProcess(dir, name)));
  }
}
